package e2e

import (
	"fmt"
	"testing"
)

func TestWithTooFewBenefactorsA226MeansDurable(t *testing.T) {
	for _, n := range []int{0, 1} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			s, benefactors := serveDonated(newBed(t), n)
			relayed, blocks := s.File(1, someSize), s.File(2, someSize)
			s.put(curl(), relayed, "/relayed")
			s.put(parallel(), blocks, "/blocks")

			// Leave no time for a flush in the background.
			s.Kill()
			for _, n := range benefactors {
				n.Wipe()
			}
			s.Server.Start()
			if now := s.AwaitOnline(0); now.Files != 2 || now.FilesNotDurable != 0 {
				t.Fatalf("the status is %+v", now)
			}
			s.Donate(1)
			s.fetchBothWays("/relayed", relayed)
			s.fetchBothWays("/blocks", blocks)
		})
	}
}

func TestWithNowhereSafeAnUploadIsRefused(t *testing.T) {
	s, _ := serveDonated(newBed(t), 0, "--durable", "none")
	if got := s.Try(curl()(true, s.File(1, someSize), s.URL("/f"))...); got.Code == 0 {
		t.Error("the upload was accepted")
	}
	if files := s.Status().Files; files != 0 {
		t.Errorf("the store has %d files", files)
	}
}
