package pi_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// TestTranscripts plays each file in testdata against a store of its own.
// testdata/README.md has the directives.
func TestTranscripts(t *testing.T) {
	t.Parallel()
	for name, text := range transcripts(t) {
		t.Run(name, func(t *testing.T) {
			var flags []string
			if m := regexp.MustCompile(`(?m)^serve (.*)`).FindStringSubmatch(text); m != nil {
				flags = strings.Fields(m[1])
			}
			p := &player{store: serve(t, flags...), sessions: map[string]*client{}}
			where := &located{T: t}
			p.T, p.listener = where, p.listen()
			for i, line := range strings.Split(text, "\n") {
				where.line = fmt.Sprintf("testdata/%s:%d: %s", name, i+1, line)
				if line != "" && line[0] != '#' {
					p.play(line)
				}
			}
		})
	}
}

func TestEveryCommandIsInATranscript(t *testing.T) {
	c := serveEmpty(t).login("anonymous")
	var all string
	for _, text := range transcripts(t) {
		all += text
	}
	for _, family := range []string{"", "SITE "} {
		for _, verb := range regexp.MustCompile(`[A-Z]{3,}`).FindAllString(c.do(family+"HELP", 214), -1) {
			if !regexp.MustCompile(`(?m)^(>|put|get) ` + family + verb + `\b`).MatchString(all) {
				t.Errorf("no transcript sends %s%s", family, verb)
			}
		}
	}
}

func transcripts(t *testing.T) map[string]string {
	paths, _ := filepath.Glob("testdata/*.txt")
	texts := map[string]string{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts[filepath.Base(path)] = strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	return texts
}

// located puts the transcript's line before a failure.
type located struct {
	testbed.T
	line string
}

func (l *located) Fatalf(format string, args ...any) {
	l.T.Fatalf("%s\n%s", l.line, fmt.Sprintf(format, args...))
}

type player struct {
	*store
	sessions map[string]*client
	current  *client
	// last is the text of the last reply.
	last     string
	listener *net.TCPListener
	open     []*net.TCPConn
	data     *net.TCPConn
}

func (p *player) play(line string) {
	directive, rest, _ := strings.Cut(p.expand(line), " ")
	first, second, _ := strings.Cut(rest, " ")
	command, content, _ := strings.Cut(rest, " =")
	content = strings.TrimPrefix(content, " ")
	switch c := p.current; directive {
	case "serve":
	case "user":
		p.addUser(core.User{Name: core.UserName(first), Admin: second == "admin", ReadOnly: second == "read-only", Groups: groupsIn(second)})
	case "quota":
		p.setQuota(core.UserName(first), core.Bytes(p.number(second)))
	case "donate":
		p.donate()
	case "session":
		p.current = p.connect()
	case "as":
		if p.sessions[rest] == nil {
			p.sessions[rest] = p.login(rest)
		}
		p.current = p.sessions[rest]
	case ">":
		c.send(rest)
	case "<":
		if p.last = c.expect(p.number(first)); second != "" {
			p.match(p.last, second)
		}
	case "closed":
		c.expectHangUp()
	case "put":
		c.put(command, content)
	case "cut":
		c.do("ALLO "+strconv.Itoa(len(content)+1), 200)
		c.upload(command, content)
		c.expect(426)
	case "get":
		p.match(c.get(command), content)
	default:
		p.playData(directive, rest)
	}
}

func (p *player) playData(directive, rest string) {
	switch directive {
	case "passive":
		p.data = p.current.passive()
	case "connect":
		p.open = nil
		for _, addr := range addressesIn(p.last) {
			p.open = append(p.open, p.dial(frontHost, addr.String()))
		}
		p.data = p.open[0]
	case "use":
		p.data = p.open[p.number(rest)-1]
	case "accept":
		p.data = p.accept(p.listener)
		p.match(p.data.RemoteAddr().String(), rest+":...")
	case "send":
		p.write(p.data, rest)
	case "close":
		p.Must(p.data.Close())
	case "receive":
		p.match(p.readAll(p.data), rest)
	case "block":
		offset, payload, _ := strings.Cut(rest, " ")
		p.write(p.data, block(core.Bytes(p.number(offset)), payload))
	case "eod":
		p.write(p.data, eod())
	case "eof":
		p.write(p.data, eof(p.number(rest)))
	case "blocks":
		p.Must(differs(p.readBlocks(p.data), rest))
	default:
		p.Fatalf("there is no such directive")
	}
}

func groupsIn(option string) []core.GroupName {
	if group, ok := strings.CutPrefix(option, "in "); ok {
		return []core.GroupName{core.GroupName(group)}
	}
	return nil
}

func (p *player) number(text string) int {
	n, err := strconv.Atoi(text)
	p.Must(err)
	return n
}

var escapePattern = regexp.MustCompile(`\\([rn]|x[0-9a-f]{2})|.\{\d+\}`)

func (p *player) expand(line string) string {
	port := portOf(p.listener)
	line = strings.NewReplacer(
		"$PORT", fmt.Sprintf("127,0,0,1,%d,%d", port>>8, port&0xff), "$EPRT", fmt.Sprintf("|1|%s|%d|", frontHost, port),
	).Replace(line)
	return escapePattern.ReplaceAllStringFunc(line, func(escape string) string {
		if escape[0] != '\\' {
			return strings.Repeat(escape[:1], p.number(escape[2:len(escape)-1]))
		}
		text, err := strconv.Unquote(`"` + escape + `"`)
		p.Must(err)
		return text
	})
}

// match compares bytes, and takes "..." for anything.
func (p *player) match(got, pattern string) {
	parts := strings.Split(pattern, "...")
	rest, ok := strings.CutPrefix(got, parts[0])
	for i := 1; ok && i < len(parts)-1; i++ {
		_, rest, ok = strings.Cut(rest, parts[i])
	}
	if !ok || (len(parts) == 1 && rest != "") || (len(parts) > 1 && !strings.HasSuffix(rest, parts[len(parts)-1])) {
		p.Fatalf("got %.2000q", got)
	}
}
