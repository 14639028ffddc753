package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func (s store) get(path string) string {
	s.Helper()
	return s.Run("curl", "-sS", "-w", "%{http_code}", "http://"+s.HTTP+path).Stdout
}

func TestPrometheusAndProbesFollowTheStore(t *testing.T) {
	s, donors := serveDonated(newBed(t), 2, "--replicas", "2", "--offline-after", "10s")
	file := s.File(1, someSize)
	s.Run("curl", "-sS", "-T", file, s.URL("/secret-name"))
	s.Run("globus-url-copy", "-p", "4", s.URL("/secret-name"), "file://"+s.Path("got"))
	s.cp("gleaner:/secret-name", s.Path("again"))
	metrics := strings.TrimSuffix(s.get("/metrics"), "200")
	for _, line := range []string{
		fmt.Sprintf(`gleaner_transfer_bytes_total{direction="download"} %g`, float64(2*someSize)),
		fmt.Sprintf(`gleaner_transfer_bytes_total{direction="upload"} %g`, float64(someSize)),
		`gleaner_transfers_total{direction="download",outcome="done"} 2`, `gleaner_benefactors{state="online"} 2`, "gleaner_health 0",
	} {
		if !strings.Contains(metrics, line+"\n") || strings.Contains(metrics, "secret-name") {
			t.Fatalf("want %s and no names in:\n%s", line, metrics)
		}
	}
	rules := filepath.Join(s.Source(), "conf", "alerts.yml")
	s.Run(s.Peer("promtool"), "check", "rules", rules)
	s.Bed.Start(testbed.Command{Args: []string{s.Peer("promtool"), "check", "metrics"}, Stdin: strings.NewReader(metrics)}).Succeed()
	withEtcd := keepIn(s.Bed, noPlace(), "--benefactors", "0", "--etcd", members(s.Bed, 1).URLs())
	withEtcd.eventually("etcd has been measured", func() bool { return strings.Contains(withEtcd.get("/metrics"), "gleaner_etcd_database_bytes") })
	metrics += withEtcd.get("/metrics")
	for _, name := range regexp.MustCompile(`gleaner_\w+`).FindAllString(string(s.ReadFile(rules)), -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("the rules use %s, which is not a metric", name)
		}
	}

	s.Until("uptimes have been observed", func() error {
		var advice struct {
			Offline  float64
			Scenario struct{ Nodes, Data int }
		}
		got := s.operate("plan", "size", "--live", "--json")
		if json.Unmarshal([]byte(got.Stdout), &advice) != nil || advice.Offline != 0 || advice.Scenario.Nodes != 2 || advice.Scenario.Data != int(someSize) {
			return errors.New(got.Stdout + got.Stderr)
		}
		return nil
	})

	if ready := s.get("/readyz"); ready != "ready\n200" {
		t.Errorf("readyz: %q", ready)
	}
	for _, donor := range donors {
		donor.Kill()
	}
	s.AwaitOnline(0)
	if ready, alive := s.get("/readyz"), s.get("/healthz"); !strings.HasSuffix(ready, "no benefactor is online\n503") || alive != "ok\n200" {
		t.Errorf("readyz: %q; healthz: %q", ready, alive)
	}
	if lines := strings.Split(s.operate("status").Stdout, "\n"); !strings.Contains(lines[0], "need attention") || !strings.Contains(lines[2], "gleaner token") {
		t.Errorf("status begins %q", lines[:3])
	}
	if !strings.Contains(s.get("/metrics"), "gleaner_health 2\n") || !strings.HasSuffix(s.get("/api/v1/activity"), "401") {
		t.Error("health is not critical, or the API is open")
	}
}
