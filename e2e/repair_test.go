package e2e

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestRepairCopiesFromAPeer(t *testing.T) {
	s, old := serveDonated(newBed(t), 2, "--replicas", "2", "--grace", "1s")
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")
	before := s.AwaitQuiet()

	s.Donate(1)
	old[0].Wipe()
	s.Await("repair has copied the file", func(now testbed.Status) bool { return now.RepairBytes >= before.RepairBytes+someSize })
	s.AwaitQuiet()

	old[1].Wipe() // now only the repaired replicas are left
	s.AwaitOnline(1)
	s.fetchBothWays("/f", file)
	if read := s.Status().DurableReadBytes; read != 0 {
		t.Errorf("%d bytes came from the durable tier, though a peer had them", read)
	}
}

func TestRepairRestoresWithNoReaderWaiting(t *testing.T) {
	s, benefactors := serveDonated(newBed(t), 2, "--replicas", "2", "--grace", "1s")
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")
	s.AwaitQuiet()

	s.replace(benefactors)
	s.Await("repair has read the file", func(now testbed.Status) bool { return now.DurableReadBytes >= someSize })
	s.AwaitQuiet()
	s.fetchBothWays("/f", file)
	if read := s.Status().DurableReadBytes; read > someSize*11/10 {
		t.Errorf("two replicas of %d bytes took %d from the durable tier", someSize, read)
	}
}

func TestAReaderDoesNotWaitOutTheGrace(t *testing.T) {
	s, benefactors := serveDonated(newBed(t), 2, "--replicas", "2", "--grace", "1h")
	direct, relayed := s.File(1, someSize), s.File(2, someSize)
	s.put(curl(), direct, "/direct")
	s.put(curl(), relayed, "/relayed")
	s.AwaitQuiet()

	s.replace(benefactors)
	if now := s.Status(); now.DurableReadBytes != 0 || now.ChunksUnavailable+now.ChunksUnderReplicated == 0 {
		t.Errorf("inside the grace period, with no reader, the status is %+v", now)
	}
	s.fetch(parallel(), "/direct", direct)
	s.fetch(curl(), "/relayed", relayed)
}

func TestARelayedDownloadSurvivesABenefactor(t *testing.T) {
	const size = 96 * core.MiB // more than the relay and the sockets can hold
	s, benefactors := serveDonated(newBed(t), 2, "--replicas", "2", "--durable", "none", "--chunk-size", "1MiB", "--offline-after", "20s")
	file, got := s.File(1, size), s.Path("download")
	s.put(curl(), file, "/f")

	c := s.Login()
	data := c.Passive()
	c.Do("RETR /f", 1)
	head := make([]byte, core.MiB)
	_, err := io.ReadFull(data, head)
	s.Must(err)
	benefactors[0].Kill()
	s.WriteFile(got, io.MultiReader(bytes.NewReader(head), data))
	c.Expect(226)
	s.Same(file, got)
}

func TestACorruptChunkIsNeverServedAndIsRepaired(t *testing.T) {
	for name, c := range map[string]client{"direct": parallel(), "relayed": curl()} {
		t.Run(name, func(t *testing.T) {
			// With one replica the reader is sure to meet the damage.
			s, benefactors := serveDonated(newBed(t), 1, "--replicas", "1")
			file := s.File(1, someSize)
			s.put(curl(), file, "/f")
			s.AwaitQuiet()

			const offset = core.BlockSize + 5 // past a good block
			var chunk string
			for _, path := range benefactors[0].Chunks() {
				if s.Size(path) >= chunkSize {
					chunk = path
				}
			}
			good := s.ReadFile(chunk)
			bad := bytes.Clone(good)
			bad[offset] ^= 1
			s.Must(os.WriteFile(chunk, bad, 0o600))

			s.fetch(c, "/f", file)
			s.Until("the replica is repaired", func() error {
				now, err := os.ReadFile(chunk)
				if err == nil && !bytes.Equal(now, good) {
					err = errors.New("it is still damaged")
				}
				return err
			})
		})
	}
}
