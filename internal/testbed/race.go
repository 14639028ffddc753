package testbed

import (
	"path/filepath"
	"runtime/debug"
	"slices"
)

// raceLog begins the names of the files to which a bed's processes write their race reports.
const raceLog = "race"

// raceDetector reports whether this program was built with -race.
func raceDetector() bool {
	build, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// raceSetting keeps reports in files, since a process that is killed has no exit status to tell of them.
func (b *Bed) raceSetting() string {
	return "GORACE=atexit_sleep_ms=0 log_path='" + filepath.Join(b.dir, raceLog) + "'"
}

// reportRaces fails the test if any of its processes met a data race.
func (b *Bed) reportRaces() {
	paths, err := filepath.Glob(filepath.Join(b.dir, raceLog+".*"))
	b.Must(err)
	var reports []byte
	for _, path := range paths {
		reports = append(reports, b.ReadFile(path)...)
	}
	if len(reports) > 0 {
		b.Fatalf("%d of the test's processes met a data race:\n%.50000s", len(paths), reports)
	}
}
