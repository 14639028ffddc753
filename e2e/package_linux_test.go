package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// The package goes into a root of its own, so that the test leaves the machine as it was.
func TestTheDebServesAFile(t *testing.T) {
	b := newBed(t)
	program, root := gleaner.Path(b), b.Folder("root")
	deb := strings.TrimSpace(b.Run(filepath.Join(b.Source(), "scripts", "deb"), program, runtime.GOARCH, program, b.Folder("dist")).Stdout)
	b.WriteFile(filepath.Join(root, "var/lib/dpkg/status"), strings.NewReader(""))
	b.Must(os.Mkdir(filepath.Join(root, "var/lib/dpkg/updates"), 0o755))
	b.Start(testbed.Command{
		Args: []string{"dpkg", "--root", root, "--log", b.Path("log"), "--force-not-root,script-chrootless,depends,architecture", "--install", deb},
		Env:  []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"},
	}).Succeed()
	inRoot := func(path string) string { return filepath.Join(root, path) }
	startLine := func(unit string) (args []string) {
		line := regexp.MustCompile(`(?m)^ExecStart=(.*)`).FindSubmatch(b.ReadFile(inRoot("lib/systemd/system/" + unit)))[1]
		return strings.Fields(strings.ReplaceAll(" "+string(line), " /", " "+root+"/"))
	}

	serving := startLine("gleaner-server.service")
	server := b.Serve(testbed.Serve{Program: serving[0], Flags: append(serving[2:], "--benefactors", "0", "--replicas", "1")})
	b.Start(testbed.Command{Args: startLine("gleaner-benefactor.service"), Env: []string{"GLEANER_JOIN=" + server.Token(), "GLEANER_SPACE=1GB"}})
	server.AwaitOnline(1)
	file, got := b.File(1, someSize), b.Path("got")
	b.Run("curl", "-sS", "-T", file, server.URL("/f"))
	b.Run("globus-url-copy", "-p", "2", server.URL("/f"), "file://"+got)
	b.Same(file, got)

	manual := b.Run("sh", "-c", `gzip -dc "$0"/*`, inRoot("usr/share/man/man1")).Stdout
	if !strings.Contains(manual, "--etcd-prefix") || !strings.Contains(manual, "gleaner-policy-set") || strings.Contains(manual, b.Home()) {
		t.Errorf("the manual is %.2000s", manual)
	}
	b.Run("bash", "-ec", `. "$0"; complete -p gleaner`, inRoot("usr/share/bash-completion/completions/gleaner"))
	if version := b.Run(serving[0], "version").Stdout; !strings.Contains(version, "linux/"+runtime.GOARCH) {
		t.Errorf("the version is %q", version)
	}
}
