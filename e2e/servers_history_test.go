package e2e

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/textproto"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// call is one FTP operation on a few names. A name's value is its file's content; "" is no file.
type call struct {
	verb     string
	name, to int
	value    string
}

type outcome struct {
	// unsure is a failure that may have taken effect, or may yet.
	unsure, absent bool
	value          string
}

type names [3]string

var namespaceModel = porcupine.Model{
	Init: func() any { return names{} },
	Step: func(state, input, output any) (bool, any) {
		now, c, got := state.(names), input.(call), output.(outcome)
		was := now[c.name]
		switch {
		case got.absent:
			return was == "", now
		case c.verb == "RETR":
			return was == got.value && was != "", now
		case c.verb == "STOR":
			now[c.name] = c.value
		case c.verb == "DELE": // it also succeeds where there is only an unfinished upload
			now[c.name] = ""
		case was == "":
			return got.unsure, now
		default:
			now[c.name], now[c.to] = "", was
		}
		return true, now
	},
}

// historian records what clients saw.
type historian struct {
	began time.Time

	mu         sync.Mutex
	operations []porcupine.Operation
	// written has the times at which writes were acknowledged, and odd any reply that is neither an answer nor a 4xx.
	written []time.Time
	odd     []string
}

// ftpClient does not end the test when its server goes.
type ftpClient struct {
	*textproto.Conn
	socket net.Conn
}

func (c ftpClient) ask(format string, args ...any) (code int, text string) {
	_ = c.socket.SetDeadline(time.Now().Add(testbed.Patience))
	if format != "" {
		_ = c.PrintfLine(format, args...)
	}
	code, text, _ = c.ReadResponse(0)
	return code, text
}

// do returns the last reply, or 0, and whether the server had been asked to change anything.
func (c ftpClient) do(op call) (code int, content string, asked bool) {
	switch op.verb {
	case "DELE":
		code, content = c.ask("DELE /n%d", op.name)
		return code, content, !strings.Contains(content, "no server that leads")
	case "RNFR":
		if code, _ = c.ask("RNFR /n%d", op.name); code != 350 {
			return code, "", false
		}
		code, _ = c.ask("RNTO /n%d", op.to)
		return code, "", true
	}
	code, text := c.ask("EPSV")
	if code != 229 {
		return code, "", false
	}
	data, err := net.Dial("tcp", "127.0.0.1:"+strings.Split(text, "|")[3])
	if err != nil {
		return 0, "", false
	}
	defer data.Close()
	if code, _ = c.ask("%s /n%d", op.verb, op.name); code/100 != 1 {
		return code, "", false
	}
	var got []byte
	if op.verb == "STOR" {
		_, _ = io.WriteString(data, op.value)
	} else {
		got, _ = io.ReadAll(data)
	}
	_ = data.Close()
	code, _ = c.ask("")
	return code, string(got), op.verb == "STOR"
}

func (h *historian) work(ctx context.Context, id int, server *testbed.Server) {
	random := rand.New(rand.NewPCG(9, uint64(id)))
	for n := 0; ctx.Err() == nil; time.Sleep(lookPause) {
		socket, err := net.Dial("tcp", server.FTP)
		if err != nil {
			continue
		}
		c := ftpClient{textproto.NewConn(socket), socket}
		c.ask("")
		c.ask("USER anonymous")
		c.ask("PASS -")
		for code, _ := c.ask("TYPE I"); code != 0 && ctx.Err() == nil; n++ {
			op := call{verb: []string{"STOR", "STOR", "RETR", "RETR", "RETR", "DELE", "RNFR"}[random.IntN(7)], name: random.IntN(3), value: fmt.Sprint(id, "-", n)}
			op.to = (op.name + 1) % 3
			record := porcupine.Operation{ClientId: id, Input: op, Call: int64(time.Since(h.began))}
			var content string
			var asked bool
			code, content, asked = c.do(op)
			if h.note(record, code, content, asked); code/100 == 4 {
				time.Sleep(time.Second) // each such operation multiplies the checker's work
			}
			time.Sleep(10 * time.Millisecond)
		}
		_ = socket.Close()
	}
}

func (h *historian) note(record porcupine.Operation, code int, content string, asked bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	verb := record.Input.(call).verb
	record.Return, record.Output = int64(time.Since(h.began)), outcome{absent: code == 550, value: content}
	switch {
	case code == 226 && verb == "STOR":
		h.written = append(h.written, time.Now())
	case code/100 == 2, code == 550 && verb != "STOR":
	case code != 0 && code/100 != 4:
		h.odd = append(h.odd, fmt.Sprint(verb, " ", code))
	case !asked:
		return
	default:
		record.Return, record.Output = math.MaxInt64, outcome{unsure: true}
	}
	h.operations = append(h.operations, record)
}

func (h *historian) writes() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.written)
}

func (h *historian) longestPause() (longest time.Duration) {
	for i := 1; i < len(h.written); i++ {
		longest = max(longest, h.written[i].Sub(h.written[i-1]))
	}
	return longest
}

func TestTheModelRefusesAStaleRead(t *testing.T) {
	var history []porcupine.Operation
	for i, c := range []call{{verb: "STOR", value: "old"}, {verb: "STOR", value: "new"}, {verb: "RETR"}} {
		history = append(history, porcupine.Operation{Input: c, Output: outcome{value: "old"}, Call: int64(2 * i), Return: int64(2*i + 1)})
	}
	if !porcupine.CheckOperations(namespaceModel, history[:2]) || porcupine.CheckOperations(namespaceModel, history) {
		t.Error("it does not")
	}
}
