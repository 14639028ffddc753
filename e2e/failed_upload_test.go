package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// serveOld starts a server that holds /f, and returns a copy of that file.
func serveOld(t *testing.T, flags ...string) (store, string) {
	s := serve(newBed(t), flags...)
	old := s.File(1, someSize)
	s.put(curl(), old, "/f")
	return s, old
}

func TestAKilledUploadLeavesTheOldVersion(t *testing.T) {
	for name, command := range map[string]func(url string) []string{
		"curl":            func(url string) []string { return curl()(true, "-", url) },
		"globus-url-copy": func(url string) []string { return []string{"globus-url-copy", "-p", "4", "-", url} },
	} {
		t.Run(name, func(t *testing.T) {
			s, old := serveOld(t)
			before := s.Status().RelayedBytes
			input, feed, err := os.Pipe()
			s.Must(err)
			defer feed.Close()
			upload := s.Bed.Start(testbed.Command{Args: command(s.URL("/f")), Stdin: input})
			s.Must(errors.Join(input.Close(), feed.SetDeadline(time.Now().Add(testbed.Patience))))
			_, err = io.Copy(feed, testbed.Synthetic(2, 16*core.MiB))
			s.Must(err)
			s.Await("the upload is under way", func(now testbed.Status) bool { return now.RelayedBytes > before })
			upload.Kill()

			// A server that stops cleanly has finished with every session.
			if got := s.Stop(); got.Code != 0 {
				t.Errorf("asked to stop, the server exited with %d", got.Code)
			}
			s.Server.Start()
			s.fetchBothWays("/f", old)
		})
	}
}

func TestAnUploadShortOfItsALLOLeavesTheOldVersion(t *testing.T) {
	s, old := serveOld(t)
	c := s.Login()
	data := c.Passive()
	c.Do(fmt.Sprint("ALLO ", someSize), 2)
	c.Do("STOR /f", 1)
	_, err := io.Copy(data, testbed.Synthetic(2, someSize-1))
	s.Must(errors.Join(err, data.Close()))
	if code, text := c.Reply(); code < 400 {
		t.Errorf("got the reply %d %s", code, text)
	}
	s.fetchBothWays("/f", old)
}

func TestAMalformedBlockHeaderLeavesTheOldVersion(t *testing.T) {
	s, old := serveOld(t)
	c := s.Login()
	c.Do("MODE E", 200)
	data := c.Passive()
	c.Do("STOR /f", 1)
	const count, offset = 1 << 63, 1 << 63
	_, err := data.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{0}, count), offset))
	s.Must(err)
	if code, text := c.Reply(); code < 400 {
		t.Errorf("got the reply %d %s", code, text)
	}
	c.Do("NOOP", 200)
	s.fetchBothWays("/f", old)
}

func TestAFullStoreAnswers452(t *testing.T) {
	const tooMuch = 40 * core.MiB
	s, old := serveOld(t, "--benefactor-space", "10MiB", "--durable", "none")
	s.AwaitQuiet()

	// This client announces the size.
	wantFailure(s.Bed, s.Try(parallel()(true, s.File(2, tooMuch), s.URL("/f"))...), 1, "\n452")

	c := s.Login()
	data := c.Passive()
	c.Do("STOR /f", 1)
	_, _ = io.Copy(data, testbed.Synthetic(2, tooMuch)) // the server may hang up first
	s.Must(data.Close())
	c.Expect(452)
	s.fetchBothWays("/f", old)

	// The failed uploads' space comes back.
	small := s.File(3, someSize)
	s.Until("a file that fits is accepted", func() error {
		if got := s.Try(curl()(true, small, s.URL("/small"))...); got.Code != 0 {
			return errors.New(got.Stderr)
		}
		return nil
	})
	s.fetchBothWays("/small", small)
}
