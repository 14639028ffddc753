package replay

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
)

func save(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, text string) Trace {
	t.Helper()
	trace, err := Read(save(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func TestALogReadsLikeATable(t *testing.T) {
	line := func(second, rest string) string {
		return `{"level":"info",` + rest + `,"time":"2026-03-01T00:00:0` + second + `Z","message":"transfer"}` + "\n"
	}
	log := "not JSON\n" + line("1", `"direction":"download","path":"/a","bytes":1000`) + line("2", `"direction":"download","path":"/b","bytes":5,"error":"cut"`) +
		line("3", `"direction":"download","path":"/a","bytes":10`) + line("4", `"direction":"upload","path":"/a","bytes":7`) + "host gleaner[1]: " + line("5", `"direction":"download","path":"/a","bytes":7`)
	if got, want := read(t, log), read(t, "Size;File;Time\n1kB;a;10\n7;new a;14\n1000;a;12\n"); !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, want %+v", got, want)
	}
}

func TestSchemesDifferInWhatAHoleCosts(t *testing.T) {
	// All four nodes hold part of the file. One is off for the second read, and three for the third.
	site := Site{Replicas: 2, Code: core.Code{Data: 2, Parity: 2}, Latency: time.Second, OriginRate: 10, ClientRate: 100}
	site.Availability = save(t, "node,time,event\na,5,down\nb,15,down\nc,15,down\nd,99,up\n")
	cases := []Case{{Size: 1000, Scheme: Replication}, {Size: 1000, Scheme: Erasure}, {Size: 199, Scheme: Erasure}, {Size: 1000, Scheme: Combined}}
	if err := Run(t.Context(), read(t, "time,file,size\n0,f,100\n10,f,100\n20,f,100\n"), site, cases); err != nil {
		t.Fatal(err)
	}
	for i, hits := range []float64{1, 1, 0, 1} {
		if c := cases[i]; c.HitRatio != hits/3 || (c.Scheme != Combined && (math.Abs(c.ByteHitRatio-hits/3) > 1e-9 || c.AccessTime != (hits+11*(3-hits))/3)) {
			t.Errorf("%+v", c)
		}
	}
}

func TestPartialRecoveryKeepsPrefixes(t *testing.T) {
	cases := []Case{{Size: 150, Scheme: Partial, Policy: evict.LRU}, {Size: 150, Scheme: Replication, Policy: evict.LRU}}
	site := Site{Nodes: 4, Replicas: 1, Code: core.Code{Data: 2, Parity: 1}, OriginRate: 10, ClientRate: 100}
	if err := Run(t.Context(), read(t, "time,file,size\n0,f,100\n1,g,100\n2,f,100\n3,f,100\n"), site, cases); err != nil || cases[0].ByteHitRatio != 1.5/4 || cases[1].ByteHitRatio != 1.0/4 {
		t.Errorf("%+v, %v", cases, err)
	}
}

func TestTheSyntheticTraceHasTable1sShape(t *testing.T) {
	trace := Synthesise(50_000, Bursts, 1)
	reads, histogram := map[fileID]int{}, [6]float64{}
	for _, a := range trace.accesses {
		reads[a.file]++
	}
	for _, n := range reads {
		histogram[min(n, 5)] += 207_331.0 / 50_000
	}
	for n, want := range []float64{115_930, 34_514, 17_772, 10_770, 28_345} {
		if math.Abs(histogram[n+1]/want-1) > 0.05 {
			t.Errorf("%.0f files are read %d times, want about %.0f", histogram[n+1], n+1, want)
		}
	}
	var text strings.Builder
	if err := trace.WriteCSV(&text); err != nil {
		t.Fatal(err)
	}
	count, files, bytes := trace.Totals()
	if c, f, b := read(t, text.String()).Totals(); c != count || f != files || b != bytes || math.Abs(float64(bytes)/50_000/699e6-1) > 0.03 {
		t.Errorf("%d bytes; read back, %d", bytes, b)
	}
}
