package e2e

import (
	"bytes"
	"errors"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// longSize is more than the buffers between a sender and a held receiver take.
const longSize = 16*core.MiB + 12345

// TestGridRestart has third-party copies, since globus-url-copy -rst restarts
// no other once data has moved, whatever the server.
func TestGridRestart(t *testing.T) {
	for _, victim := range []string{"sender", "receiver"} {
		t.Run("across a killed "+victim, func(t *testing.T) {
			source, sender, file := serveFromOne(t)
			target := source.withServer(0, "--replicas", "2")
			valves := map[*testbed.Benefactor]*testbed.Valve{}
			for i := range 2 {
				n, valve := target.donateBehindValve(i)
				valves[n] = valve
				valve.Allow(4 * core.MiB)
			}
			defer source.bypassed()()
			defer target.bypassed()()
			flags := strings.Fields("-dbg -dp -p 2 -tcp-bs 131072 -rst -rst-interval 1 -rst-retries 20")
			client := source.launch(urlCopy(flags, source.GridURL("/f"), target.GridURL("/f"))...)
			client.Until("the client has a restart marker", func() error {
				if !strings.Contains(client.Stderr(), "111 Range Marker") {
					return errors.New("none has come")
				}
				return nil
			})
			if victim == "sender" {
				source.replaceOnly(sender)
			}
			for n, valve := range valves {
				if victim == "receiver" && valve.Passed() > 0 {
					n.Kill()
				}
				valve.Open()
			}
			if run := client.Succeed(); !regexp.MustCompile(`\nREST \d+-[1-9]`).MatchString(run.Stderr) {
				t.Fatalf("the client sent no REST:\n%s", run.Stderr)
			}
			target.holds(target.GridURL("/f"), file, "-fast")
		})
	}
}

func TestGridDownloadResumesAfterAKilledBenefactor(t *testing.T) {
	g, sender, file := serveFromOne(t)
	pipe := g.Path("pipe")
	g.Run("mkfifo", pipe)
	// Opened for writing too, so that neither end waits for the other.
	holder, err := os.OpenFile(pipe, os.O_RDWR, 0)
	g.Must(err)
	defer holder.Close()
	received, err := os.Open(pipe)
	g.Must(err)
	defer received.Close()
	g.Must(received.SetReadDeadline(time.Now().Add(testbed.Patience)))

	client := g.launch("sh", "-c", `exec "$0" -fast -tcp-bs 131072 "$1" - >"$2"`, g.Peer("globus-url-copy"), g.GridURL("/f"), pipe)
	var got bytes.Buffer
	_, err = io.CopyN(&got, received, int64(core.MiB))
	g.Must(errors.Join(err, holder.Close()))
	g.replaceOnly(sender)
	_, err = got.ReadFrom(received)
	g.Must(err)
	if client.Wait().Code == 0 {
		t.Fatalf("the client took %d of %d bytes for the whole file", got.Len(), longSize)
	}

	local, offset := g.Path("download"), strconv.Itoa(got.Len())
	g.WriteFile(local, &got)
	g.copy(g.GridURL("/f"), "file://"+local, "-p", "2", "-off", offset)
	g.Same(file, local)
}

// serveFromOne has a long file at /f, and one benefactor to send it.
func serveFromOne(t *testing.T) (g grid, sender *testbed.Benefactor, file string) {
	g = newGrid(t).withServer(0, "--replicas", "2")
	sender = g.Donate(1, "--listen", benefactorHost(0)+":0")[0]
	return g, sender, g.stored("/f", longSize)
}

// replaceOnly kills the only benefactor, once a new one has all its chunks.
func (g grid) replaceOnly(old *testbed.Benefactor) {
	g.Helper()
	g.Donate(1, "--listen", benefactorHost(1)+":0")
	g.AwaitQuiet()
	old.Kill()
}
