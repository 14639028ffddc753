package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	dialTimeout = 5 * time.Second
	// headStart is how long an address is waited for before the next is tried too.
	headStart = 500 * time.Millisecond
	// MaxServers bounds the addresses that are remembered, or tried in one go.
	MaxServers = 32
	// Elsewhere is the TLS protocol of a server that does not lead. It sends the
	// leader's addresses, parted by spaces, and hangs up.
	Elsewhere = "gleaner-elsewhere"
)

// ErrNoLeader is the cause when a server answered, and none that leads.
var ErrNoLeader = errors.New("one is taking over, or etcd has no quorum or no room; the servers' logs say which")

// NoLeader returns the error for that.
func NoLeader() error {
	return fault.Wrap(fault.Unavailable, ErrNoLeader, "no server that leads can be reached just now; try again in a few seconds")
}

// ParseServers reads host[:port],... as people type it.
func ParseServers(text string) []string {
	const defaultPort = "2813"
	return Map(strings.Fields(strings.ReplaceAll(text, ",", " ")), func(addr string) string {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return net.JoinHostPort(strings.Trim(addr, "[]"), defaultPort)
		}
		return addr
	})
}

// MergeServers returns the addresses of both lists once, in order.
func MergeServers(first, then []string) (all []string) {
	for _, addr := range slices.Concat(first, then) {
		if len(all) < MaxServers && !slices.Contains(all, addr) {
			all = append(all, addr)
		}
	}
	return all
}

type attempt struct {
	conn   *tls.Conn
	leader []string
	err    error
}

// DialTLS returns a connection to the server that leads, which is at one of addrs
// or is named by one. It is fault.Unauthenticated if only something else answered.
func DialTLS(ctx context.Context, addrs []string, config *tls.Config, protocol string) (*tls.Conn, error) {
	config = config.Clone()
	config.NextProtos = []string{protocol, Elsewhere}
	ctx, cancel := context.WithCancel(ctx)
	attempts, running := make(chan attempt), 0
	defer func() {
		cancel()
		for ; running > 0; running-- {
			if late := <-attempts; late.conn != nil {
				_ = late.conn.Close()
			}
		}
	}()
	var failed []attempt
	for list, tried := MergeServers(addrs, nil), 0; tried < len(list) || running > 0; {
		var next <-chan time.Time
		if tried < len(list) {
			go func(addr string) { attempts <- dialOne(ctx, addr, config) }(list[tried])
			tried, running, next = tried+1, running+1, time.After(headStart)
		}
		select {
		case <-next:
		case a := <-attempts:
			running--
			if a.conn != nil {
				return a.conn, nil
			}
			failed, list = append(failed, a), MergeServers(slices.Concat(list[:tried], a.leader), list)
		}
	}
	return nil, explain(strings.Join(addrs, ", "), failed)
}

func explain(where string, failed []attempt) error {
	errs := errors.Join(Map(failed, func(a attempt) error { return a.err })...)
	if errors.Is(errs, ErrNoLeader) {
		return NoLeader()
	}
	for _, a := range failed {
		if _, network := errors.AsType[net.Error](a.err); !network && !errors.Is(a.err, io.EOF) && !errors.Is(a.err, context.Canceled) {
			return fault.Wrap(fault.Unauthenticated, errs, "what answers at %s is not the server that the token or the fingerprint names", where)
		}
	}
	return fault.Wrap(fault.Unavailable, errs, "cannot reach the server at %s", where)
}

func dialOne(ctx context.Context, addr string, config *tls.Config) attempt {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	raw, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return attempt{err: err}
	}
	conn := raw.(*tls.Conn)
	if conn.ConnectionState().NegotiatedProtocol != Elsewhere {
		return attempt{conn: conn}
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	leader, _ := io.ReadAll(io.LimitReader(conn, 8<<10)) // or it names nobody
	return attempt{leader: strings.Fields(string(leader)), err: ErrNoLeader}
}
