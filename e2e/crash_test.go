package e2e

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestKillingTheServerAfterA226LosesNothing(t *testing.T) {
	s, _ := serveDonated(newBed(t), 3)
	const rounds = 3
	for i := range uint64(rounds) {
		c := s.Login()
		data := c.Passive()
		c.Do(fmt.Sprintf("STOR /f%d", i), 1)
		_, err := io.Copy(data, testbed.Synthetic(i, someSize))
		s.Must(err)
		s.Must(data.Close())
		c.Expect(226)
		s.Kill()

		s.Server.Start()
		s.AwaitOnline(3)
	}
	for i := range uint64(rounds) {
		s.fetchBothWays(fmt.Sprintf("/f%d", i), s.File(i, someSize))
	}
	s.AwaitQuiet()
}

func TestAFlushSurvivesARestart(t *testing.T) {
	b := newBed(t)
	proxy := b.Proxy(b.S3().Addr)
	s, benefactors := serveDonated(b, 2, "--replicas", "2", "--durable", testbed.S3URL(proxy.Addr))
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
	})
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")
	if got := s.Status().FilesNotDurable; got != 1 {
		t.Fatalf("with S3 down, files_not_durable is %d", got)
	}

	s.Kill()
	proxy.Inject(nil)
	s.Server.Start()
	s.AwaitOnline(2)
	s.AwaitQuiet()

	s.replace(benefactors)
	s.fetchBothWays("/f", file)
}

func TestABenefactorRejoinsWithNoToken(t *testing.T) {
	s, benefactors := serveDonated(newBed(t), 2, "--replicas", "2", "--durable", "none", "--grace", "1h")
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")
	before := s.AwaitQuiet()

	for _, n := range benefactors {
		n.Kill()
	}
	s.AwaitOnline(0)
	for _, n := range benefactors {
		n.Restart()
	}
	s.AwaitOnline(2)
	s.fetchBothWays("/f", file)
	if after := s.AwaitQuiet(); after.BenefactorsOffline != 0 || after.RepairBytes != before.RepairBytes {
		t.Errorf("they did not come back as themselves, with their replicas: %+v", after)
	}
}

// replace wipes every benefactor, and brings in two new ones.
func (s store) replace(all []*testbed.Benefactor) {
	s.Helper()
	for _, n := range all {
		n.Wipe()
	}
	s.AwaitOnline(0)
	s.Donate(2)
}
