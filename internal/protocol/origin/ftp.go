package origin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

const (
	// A plain FTP server sends until it is cut off, so one TCP window of data beyond
	// a range is wasted. The window is therefore held to the range's length divided
	// by windowShare, within the two bounds.
	windowShare                = 48
	leastWindow, largestWindow = 64 * core.KiB, 4 * core.MiB
	// finalReplyWait is how long to wait for a transfer's last reply, without which
	// the session cannot be reused.
	finalReplyWait = 2 * time.Second
)

var (
	extendedPort = regexp.MustCompile(`\(...(\d+).\)`)
	hostAndPort  = regexp.MustCompile(`(\d+,\d+,\d+,\d+),(\d+),(\d+)`)
)

func (p *ftpPool) stat(ctx context.Context, u, prefix *url.URL) (info Info, err error) {
	s, err := p.get(ctx, prefix)
	if err != nil {
		return info, err
	}
	stop := s.closeWhenDone(ctx)
	defer func() { p.put(prefix, s, stop() && (err == nil || fault.Message(err) != "")) }()
	if strings.HasSuffix(u.Path, "/") {
		return info, fault.New(fault.IsDir, "it is a directory")
	}
	info.Size, info.Ranged = Unknown, s.resumes || s.has("ERET")
	r, err := s.try("SIZE %s", u.Path)
	switch {
	case err != nil:
		return info, err
	case r.code == 213:
		_, _ = fmt.Sscanf(r.text, "213 %d", &info.Size) // or it stays unknown
	case r.code != 502 && (r.code != 500 || s.has("SIZE")):
		return info, r.refusal()
	}
	if s.has("MLST") { // some servers give a directory a size
		if r, err = s.try("MLST %s", u.Path); err == nil && strings.Contains(strings.ToLower(r.text), "type=dir;") {
			return info, fault.New(fault.IsDir, "it is a directory")
		}
	}
	r, err = s.try("MDTM %s", u.Path)
	if r.code == 213 {
		info.Tag = strings.TrimSpace(r.text[3:])
		info.ModTime, _ = time.Parse("20060102150405", info.Tag) // or zero
	}
	return info, err
}

// dial makes a data connection. Only a server that has proved who it is may send it to another host.
func (s *session) dial(ctx context.Context) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(s.conn.RemoteAddr().String())
	command := "PASV"
	if strings.Contains(host, ":") {
		command = "EPSV"
	}
	r, err := s.try("%s", command)
	if err == nil && r.code >= 500 {
		r, err = s.do("EPSV")
	}
	if err != nil {
		return nil, err
	}
	var port string
	if m := hostAndPort.FindStringSubmatch(r.text); m != nil {
		high, _ := strconv.Atoi(m[2]) // a bad port fails the dial
		low, _ := strconv.Atoi(m[3])
		port = strconv.Itoa(high<<8 + low)
		if s.gsiContext != nil {
			host = strings.ReplaceAll(m[1], ",", ".")
		}
	} else if m := extendedPort.FindStringSubmatch(r.text); m != nil {
		port = m[1]
	} else {
		return nil, errors.Join(errors.New("it gave no data port"), r.refusal())
	}
	return (&net.Dialer{Timeout: dialLimit}).DialContext(ctx, "tcp", net.JoinHostPort(host, port))
}

// transfer is the data connection of one command. Closing it returns its session to the pool.
type transfer struct {
	net.Conn
	session *session
	// ended is set once the last reply has been read.
	ended   bool
	release func(reusable bool)
}

// begin runs start, which sends the commands, on a new data connection.
func (p *ftpPool) begin(ctx context.Context, prefix *url.URL, start func(*session, net.Conn) (reply, error)) (*transfer, error) {
	s, err := p.get(ctx, prefix)
	if err != nil {
		return nil, err
	}
	stop := s.closeWhenDone(ctx)
	data, err := s.dial(ctx)
	if err != nil {
		stop()
		p.put(prefix, s, false)
		return nil, err
	}
	stopData := context.AfterFunc(ctx, func() { _ = data.Close() })
	t := &transfer{Conn: data, session: s, release: func(reusable bool) {
		stopData()
		_ = data.Close()
		p.put(prefix, s, stop() && reusable)
	}}
	r, err := start(s, data)
	t.ended = r.code >= 200
	if err != nil {
		t.release(false)
		return nil, err
	}
	return t, nil
}

// Read gives io.EOF only if the server says that all was sent.
func (t *transfer) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	for err == io.EOF && !t.ended { //nolint:errorlint // as io.Reader has it
		r, readErr := t.session.read()
		t.ended = r.code >= 200
		if readErr != nil || r.refusal() != nil {
			return n, errors.Join(readErr, r.refusal())
		}
	}
	return n, err
}

func (t *transfer) Close() error {
	_ = t.Conn.Close()
	_ = t.session.conn.SetReadDeadline(time.Now().Add(finalReplyWait))
	for !t.ended {
		r, err := t.session.read()
		t.ended = r.code >= 200
		if err != nil {
			break
		}
	}
	t.release(t.session.conn.SetReadDeadline(time.Time{}) == nil && t.ended)
	return nil
}

func (p *ftpPool) open(ctx context.Context, u, prefix *url.URL, file Info, r ranges.Range) (io.ReadCloser, error) {
	skip := r.Start
	t, err := p.begin(ctx, prefix, func(s *session, data net.Conn) (reply, error) {
		if s.has("ERET") && r.End != Unknown {
			skip = 0
			return s.do("ERET P %d %d %s", r.Start, r.Length(), u.Path)
		}
		if window := max(leastWindow, r.Length()/windowShare); r.End < file.Size && window < largestWindow {
			_ = data.(*net.TCPConn).SetReadBuffer(int(window)) // without it, more is wasted
		}
		if s.resumes && skip > 0 {
			if r, err := s.do("REST %d", skip); err != nil {
				return r, err
			}
			skip = 0
		}
		return s.do("RETR %s", u.Path)
	})
	if err != nil {
		return nil, err
	}
	return &skippingReader{t, skip}, nil
}

func (p *ftpPool) list(ctx context.Context, u, prefix *url.URL) (items []Item, err error) {
	detailed := false
	t, err := p.begin(ctx, prefix, func(s *session, _ net.Conn) (reply, error) {
		detailed = s.has("MLST")
		if detailed {
			return s.do("MLSD %s", u.Path)
		}
		if r, err := s.do("CWD %s", u.Path); err != nil {
			return r, err
		}
		return s.do("NLST")
	})
	if err != nil {
		return nil, err
	}
	defer t.Close()
	text := &io.LimitedReader{R: t, N: int64(maxListing)}
	lines := bufio.NewScanner(text)
	for lines.Scan() {
		facts, name := "", lines.Text()
		if detailed {
			facts, name, _ = strings.Cut(name, " ")
			facts = ";" + strings.ToLower(facts)
		}
		if isDir := strings.Contains(facts, ";type=dir;"); name != "" && (!detailed || isDir || strings.Contains(facts, ";type=file;")) {
			items = append(items, Item{path.Base(name), isDir})
		}
	}
	if text.N == 0 {
		return nil, errLongListing()
	} else if lines.Err() != nil || detailed {
		return items, lines.Err()
	}
	for i, item := range items { // NLST does not say which are directories
		r, err := t.session.try("CWD %s", path.Join(u.Path, item.Name))
		items[i].IsDir = r.code == 250
		if err != nil {
			return nil, err
		}
	}
	return items, nil
}
