package origin

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

// maxReply bounds one reply on a control connection.
const maxReply = 256 << 10

// Grid logs in to a GridFTP server. exchange sends a token by ADAT, and returns that of the reply.
type Grid func(host string, exchange func(token []byte) ([]byte, error)) (*gsi.Initiator, error)

// session is a control connection that has logged in. It is Gleaner's own because
// no FTP library has ADAT or ERET.
type session struct {
	conn       net.Conn
	lines      *bufio.Scanner
	gsiContext *gsi.Initiator
	// features is the reply to FEAT, in upper case.
	features string
	// resumes is true if the server accepts REST.
	resumes   bool
	idleTimer *time.Timer
}

type reply struct {
	code int
	text string
}

// refusal returns the reply as an error if its code is 400 or more, and else nil.
func (r reply) refusal() error {
	kind := fault.Unavailable
	switch {
	case r.code < 400:
		return nil
	case r.code == 530:
		kind = fault.Permission
	case r.code == 550 || strings.Contains(r.text, "No such file"):
		kind = fault.NotFound
	}
	return fault.New(kind, "the origin answered %.300q", strings.Join(strings.Fields(r.text), " "))
}

func (s *session) read() (reply, error) {
	var text strings.Builder
	first := ""
	for text.Len() < maxReply && s.lines.Scan() {
		line := s.lines.Text()
		if first == "" {
			first = line[:min(3, len(line))]
		}
		last := line == first || strings.HasPrefix(line, first+" ")
		if s.gsiContext != nil && strings.HasPrefix(line, "63") && len(line) > 4 {
			token, err := base64.StdEncoding.DecodeString(line[4:])
			if err == nil {
				token, err = s.gsiContext.Unwrap(token)
			}
			if err != nil {
				return reply{}, err
			}
			line = strings.TrimRight(string(token), "\r\n\x00")
		} else if s.gsiContext != nil && !strings.HasPrefix(first, "4") && !strings.HasPrefix(first, "5") {
			return reply{}, errors.New("a reply came unprotected")
		}
		text.WriteString(line + "\n")
		if last {
			code, err := strconv.Atoi(text.String()[:min(3, text.Len())])
			if err != nil {
				err = errors.New("it does not speak FTP")
			}
			return reply{code, text.String()}, err
		}
	}
	if err := s.lines.Err(); err != nil {
		return reply{}, err
	}
	return reply{}, errors.New("it hung up, or its reply has no end")
}

// try sends a command, and returns its first reply, good or bad.
func (s *session) try(format string, args ...any) (reply, error) {
	line := fmt.Sprintf(format, args...) + "\r\n"
	if s.gsiContext != nil {
		token, err := s.gsiContext.Wrap([]byte(line))
		if err != nil {
			return reply{}, err
		}
		line = "ENC " + base64.StdEncoding.EncodeToString(token) + "\r\n"
	}
	if _, err := s.conn.Write([]byte(line)); err != nil {
		return reply{}, err
	}
	return s.read()
}

// do is try, with a refusal as an error.
func (s *session) do(format string, args ...any) (reply, error) {
	r, err := s.try(format, args...)
	if err == nil {
		err = r.refusal()
	}
	return r, err
}

func (s *session) has(feature string) bool { return strings.Contains(s.features, " "+feature) }

// closeWhenDone closes the session when ctx ends. stop undoes that, and reports
// whether the session is still open.
func (s *session) closeWhenDone(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = s.conn.Close() })
}

func (s *session) exchange(token []byte) ([]byte, error) {
	r, err := s.do("ADAT %s", base64.StdEncoding.EncodeToString(token))
	_, answer, _ := strings.Cut(r.text, "ADAT=")
	if err != nil {
		return nil, err
	}
	return base64.StdEncoding.DecodeString(strings.TrimSpace(answer))
}

func (s *session) logIn(prefix *url.URL, grid Grid) error {
	r, err := s.read()
	if err != nil || r.refusal() != nil {
		return errors.Join(err, r.refusal())
	}
	user, password := "anonymous", "gleaner@"
	if prefix.Scheme == "gsiftp" {
		user = ":globus-mapping:"
		if grid == nil {
			return fault.New(fault.Unsupported, "a gsiftp origin needs the server's --grid-security")
		}
		if _, err = s.do("AUTH GSSAPI"); err == nil {
			s.gsiContext, err = grid(prefix.Hostname(), s.exchange)
		}
	}
	if prefix.User != nil {
		user = prefix.User.Username()
		password, _ = prefix.User.Password()
	}
	if err == nil {
		r, err = s.do("USER %s", user)
	}
	if err == nil && r.code >= 300 {
		_, err = s.do("PASS %s", password)
	}
	if err == nil {
		_, err = s.do("TYPE I")
	}
	if err == nil && s.gsiContext != nil {
		_, err = s.do("DCAU N")
	}
	if err == nil {
		r, err = s.try("FEAT")
		s.features = strings.ToUpper(r.text)
	}
	s.resumes = s.has("REST STREAM")
	if err == nil && !s.resumes {
		r, err = s.try("REST 0")
		s.resumes = r.code == 350
	}
	return err
}

// ftpPool keeps sessions between uses, by login and server.
type ftpPool struct {
	grid Grid

	mu   sync.Mutex
	idle map[string][]*session
}

func poolKey(prefix *url.URL) string { return prefix.Scheme + prefix.User.String() + "@" + prefix.Host }

// get returns an idle session that still answers NOOP, or else a new one.
func (p *ftpPool) get(ctx context.Context, prefix *url.URL) (*session, error) {
	for s := p.pop(poolKey(prefix)); s != nil; s = p.pop(poolKey(prefix)) {
		stop := s.closeWhenDone(ctx)
		if r, err := s.do("NOOP"); stop() && err == nil && r.code == 200 {
			return s, nil
		}
		_ = s.conn.Close()
	}
	conn, err := (&net.Dialer{Timeout: dialLimit}).DialContext(ctx, "tcp", address(prefix))
	if err != nil {
		return nil, err
	}
	s := &session{conn: conn, lines: bufio.NewScanner(conn)}
	s.lines.Buffer(nil, maxReply)
	defer s.closeWhenDone(ctx)()
	if err := s.logIn(prefix, p.grid); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return s, nil
}

func (p *ftpPool) pop(key string) *session {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.idle[key]
	if len(idle) == 0 {
		return nil
	}
	s := idle[len(idle)-1]
	p.idle[key] = idle[:len(idle)-1]
	s.idleTimer.Stop()
	return s
}

// put returns a session to the pool, or closes it if it is not reusable or the pool is full.
func (p *ftpPool) put(prefix *url.URL, s *session, reusable bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	key := poolKey(prefix)
	if !reusable || len(p.idle[key]) >= idleSessions {
		_ = s.conn.Close()
		return
	}
	if p.idle == nil {
		p.idle = map[string][]*session{}
	}
	p.idle[key] = append(p.idle[key], s)
	s.idleTimer = time.AfterFunc(idleLife, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if i := slices.Index(p.idle[key], s); i >= 0 {
			p.idle[key] = slices.Delete(p.idle[key], i, i+1)
			_ = s.conn.Close()
		}
	})
}

func (p *ftpPool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, idle := range p.idle {
		for _, s := range idle {
			s.idleTimer.Stop()
			_ = s.conn.Close()
		}
	}
	p.idle = nil
}
