package server_test

import (
	"context"
	"net/textproto"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata/metadatatest"
	"github.com/gleaner-grid/gleaner/server"
)

// pi's own tests show what each of these settings does.
func TestTheFrontEndGetsItsSettings(t *testing.T) {
	bed := testbed.New(t)
	port := bed.Port()
	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	conf.ServerFlags(set)
	bed.Must(set.Parse([]string{
		"--dir", bed.Path("store"), "--ftp=127.0.0.1:0", "--http=127.0.0.1:0", "--cluster=127.0.0.1:0", "--benefactors=0", "--durable=none",
		"--anonymous=read", "--max-sessions=1", "--idle-timeout=5s", "--data-ports", port + "-" + port, "--data-advertise=127.0.0.9",
	}))
	settings, err := conf.LoadServer(set, func(string) (string, bool) { return "", false })
	bed.Must(err)
	addr := make(chan string, 1)
	metadatatest.Background(t, func(ctx context.Context) {
		defer close(addr)
		if err := server.Serve(ctx, settings, zerolog.Nop(), func(r server.Ready) { addr <- r.FTP }); err != nil {
			t.Error(err)
		}
	})
	ftp := <-addr
	exchange := func(c *textproto.Conn, command string, code int, part string) {
		t.Helper()
		if command != "" {
			bed.Must(c.PrintfLine("%s", command))
		}
		if _, text, err := c.ReadResponse(code); err != nil || !strings.Contains(text, part) {
			t.Fatalf("%q gives %q, %v", command, text, err)
		}
	}
	connect := func(greeting int) *textproto.Conn {
		c, err := textproto.Dial("tcp", ftp)
		bed.Must(err)
		t.Cleanup(func() { _ = c.Close() })
		exchange(c, "", greeting, "")
		return c
	}
	c := connect(220)
	connect(421)
	exchange(c, "USER anonymous", 331, "")
	exchange(c, "PASS any", 230, "")
	exchange(c, "MKD d", 550, "Permission denied")
	exchange(c, "EPSV", 229, "|"+port+"|")
	exchange(c, "PASV", 227, "127,0,0,9,")
	exchange(c, "", 421, "Idle")
}
