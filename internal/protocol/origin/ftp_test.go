package origin

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// ftpMock has the file /pub/a, which holds the alphabet, and the directory /pub/sub.
type ftpMock struct {
	features []string
	// lastReply ends each transfer.
	lastReply string
	logins    atomic.Int64
}

func (m *ftpMock) start(t *testing.T) (*Client, string) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var sessions sync.WaitGroup
	t.Cleanup(func() { _ = socket.Close(); sessions.Wait() })
	sessions.Go(func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			sessions.Go(func() { m.serve(t, conn) })
		}
	})
	url := "ftp://" + socket.Addr().String() + "/pub"
	return newClient(t, url), url
}

func (m *ftpMock) serve(t *testing.T, conn net.Conn) {
	defer conn.Close()
	data, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Error(err)
		return
	}
	defer data.Close()
	say := func(reply string) { _, _ = io.WriteString(conn, reply+"\r\n") }
	send := func(text string) {
		say("150 sending")
		if out, err := data.Accept(); err == nil {
			_, _ = io.WriteString(out, text)
			_ = out.Close()
		}
		say(m.lastReply)
	}
	say("220-a greeting\r\n220 of two lines")
	offset := 0
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		switch verb, arg, _ := strings.Cut(lines.Text(), " "); {
		case verb == "USER":
			m.logins.Add(1)
			say("230 in")
		case verb == "TYPE" || verb == "NOOP":
			say("200 ok")
		case verb == "FEAT":
			say("211-features\r\n " + strings.Join(m.features, "\r\n ") + "\r\n211 end")
		case verb == "PASV": // with a wrong host, as from behind NAT
			port := data.Addr().(*net.TCPAddr).Port
			say(fmt.Sprintf("227 (127,0,0,99,%d,%d)", port>>8, port&255))
		case verb == "REST" && slices.Contains(m.features, "REST STREAM"):
			offset, _ = strconv.Atoi(arg)
			say("350 ok")
		case verb == "SIZE" && arg == "/pub/a":
			say("213 26")
		case verb == "MDTM":
			say("213 20200102030405")
		case verb == "CWD" && arg != "/pub/a":
			say("250 ok")
		case verb == "SIZE" || verb == "CWD":
			say("550 no")
		case verb == "RETR":
			send(alphabet[offset:])
			offset = 0
		case verb == "ERET":
			var start, length int
			_, _ = fmt.Sscanf(arg, "P %d %d", &start, &length)
			send(alphabet[start:][:length])
		case verb == "NLST":
			send("a\r\nsub\r\n")
		case verb == "MLSD":
			send("type=cdir; /pub\r\nType=file;Size=26; a\r\ntype=OS.unix=slink; link\r\ntype=dir; sub\r\n")
		default:
			say("502 unknown")
		}
	}
}

func TestAnyKindOfFTPServerIsReadAndListedInOneSession(t *testing.T) {
	for _, features := range [][]string{{"SIZE"}, {"SIZE", "REST STREAM"}, {"SIZE", "ERET", "MLST"}} {
		mock := &ftpMock{features: features, lastReply: "226 done"}
		c, url := mock.start(t)
		file := statFile(t, c, url+"/a")
		if file.Size != 26 || file.Tag != "20200102030405" || file.ModTime.Year() != 2020 || file.Ranged != (len(features) > 1) {
			t.Errorf("%v: the file is %+v", features, file)
		}
		if _, err := c.Stat(t.Context(), url+"/missing"); !fault.Is(err, fault.NotFound) {
			t.Errorf("%v: a missing file gave %v", features, err)
		}
		if items, err := c.List(t.Context(), url); err != nil || !slices.Equal(items, []Item{{"a", false}, {"sub", true}}) {
			t.Errorf("%v: the listing is %v, %v", features, items, err)
		}
		if got, err := readRange(t, c, file, 3, 7); got != "defg" || err != nil {
			t.Errorf("%v: the range is %q, %v", features, got, err)
		}
		if logins := mock.logins.Load(); logins != 1 {
			t.Errorf("%v: it took %d logins", features, logins)
		}
	}
}

func TestAnFTPTransferOfUnknownSizeEndsOnlyWithSuccess(t *testing.T) {
	for lastReply, want := range map[string]fault.Kind{"226 done": "", "426 aborted": fault.Unavailable} {
		c, url := (&ftpMock{features: []string{"SIZE"}, lastReply: lastReply}).start(t)
		file := statFile(t, c, url+"/a")
		file.Size = Unknown
		if got, err := readRange(t, c, file, 0, Unknown); got != alphabet || fault.KindOf(err) != want {
			t.Errorf("after %q: got %q, %v", lastReply, got, err)
		}
	}
}
