package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

// Config says where a store is, and who logs in to it. With no credential the login is anonymous.
type Config struct {
	// Server is the cluster port, as host:port, or as host for port 2813. Several
	// servers are separated by commas; whichever answers gives the addresses of the others.
	Server string
	// Fingerprint is the server's, as `gleaner status` prints it. No credential
	// is sent to a server that has another.
	Fingerprint string
	// Trust judges the server's fingerprint if none is given above. It is called
	// once, by Dial, and has a few seconds to answer.
	Trust func(fingerprint string) error

	User, Password string
	// Proxy is the content of a grid proxy file. With it, User may choose among
	// the names that the grid-mapfile gives.
	Proxy []byte
	// RenewedProxy, if not nil, reads the proxy again. A login ends with its proxy,
	// so from five minutes before that the client asks for a later one.
	RenewedProxy func() ([]byte, error)
	// OperatorToken is what `gleaner token --operator` prints. It stands in for
	// all of the above, and passes every check of owners and modes.
	OperatorToken string

	// Private encrypts chunks on their way even within one machine, or on a LAN
	// that the operator trusts. Elsewhere they always are, as are calls to the server.
	Private bool
	// Memory bounds the buffers of all transfers together, in bytes. Zero is 256
	// MiB, and the least is 16 MiB. An idle client holds none.
	Memory int64
}

const (
	defaultMemory = 256 * core.MiB
	leastMemory   = 16 * core.MiB
	// chunksInFlight is three chunks for each benefactor of a default stripe, so
	// that no link idles while a request or an fsync is answered.
	chunksInFlight = 24
	loginTime      = time.Minute
	// maxSilence is how long a client waits for a message before it drops the login.
	// It applies where there are several servers, which send one every second.
	maxSilence = 7 * time.Second
)

// Client is a login to a store. It is safe for concurrent use. If its
// connection is lost, files that are open may fail with [ErrUnavailable], and the
// next call logs in again.
type Client struct {
	addrs []string
	// learned holds the servers that the last login named.
	learned atomic.Pointer[[]string]
	tls     *tls.Config
	request *wire.LoginRequest
	proxy   *gsi.Credential
	private bool
	pool    *pages.Pool
	// life ends at Close.
	life context.Context
	stop context.CancelFunc

	// lock guards the fields below. It is a channel so that a wait for it can be cancelled.
	lock    chan struct{}
	current *login
	renewal renewal
}

// login is one connection to the server.
type login struct {
	files  wire.FilesClient
	broker core.Broker
	chunks *chunkio.Client
	meters meters
	// ended is done when the connection is lost.
	ended   context.Context
	end     func()
	watcher sync.WaitGroup
}

// Dial logs in. ctx bounds only the login, not the life of the Client.
func Dial(ctx context.Context, config Config) (*Client, error) {
	memory := cmp.Or(core.Bytes(config.Memory), defaultMemory)
	c := &Client{
		addrs: wire.ParseServers(config.Server), private: config.Private, pool: pages.NewPool(max(leastMemory, memory)), lock: make(chan struct{}, 1),
		request: &wire.LoginRequest{Protocol: wire.Protocol, User: config.User, Password: config.Password},
	}
	c.life, c.stop = context.WithCancel(context.Background())
	err := c.configure(config)
	if err == nil {
		_, err = c.login(ctx)
	}
	if err != nil {
		c.stop()
		return nil, explain(ctx, err)
	}
	return c, nil
}

func (c *Client) configure(config Config) (err error) {
	if config.OperatorToken != "" {
		token, err := identity.ParseToken(config.OperatorToken)
		if err == nil && token.Kind != identity.Operator {
			err = fault.New(fault.Invalid, "this is a join token; `gleaner token --operator` prints an operator's")
		}
		c.tls, c.request.OperatorSecret = identity.FingerprintTLS(token.Fingerprint), token.Secret
		if config.Server == "" {
			c.addrs = token.Addrs
		}
		return err
	}
	if config.Server == "" || (config.Fingerprint == "" && config.Trust == nil) {
		return fault.New(fault.Invalid, "a Config needs a Server, and a Fingerprint or Trust")
	}
	var trustMu sync.Mutex // addresses are tried side by side
	c.tls = identity.TrustingTLS(func(fingerprint identity.Fingerprint) error {
		trustMu.Lock()
		defer trustMu.Unlock()
		switch {
		case config.Fingerprint == "":
			if err := config.Trust(fingerprint.String()); err != nil {
				return err
			}
			config.Fingerprint = fingerprint.String() // later logins go to the same server or to none
		case !strings.EqualFold(config.Fingerprint, fingerprint.String()):
			return fault.New(fault.Unauthenticated, "its fingerprint is %s", fingerprint)
		}
		return nil
	})
	if config.Proxy != nil {
		c.proxy, err = gsi.ParseCredential(config.Proxy)
		c.renewal.read = config.RenewedProxy
	}
	return err
}

// login returns the connection, making one if there is none.
func (c *Client) login(ctx context.Context) (*login, error) {
	select {
	case c.lock <- struct{}{}:
		defer func() { <-c.lock }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if c.life.Err() != nil {
		return nil, fs.ErrClosed
	}
	c.renewProxy()
	if c.current != nil && c.current.ended.Err() == nil {
		return c.current, nil
	}
	ctx, done := c.within(ctx)
	defer done()
	conn, err := wire.Dial(ctx, wire.MergeServers(*cmp.Or(c.learned.Load(), &c.addrs), c.addrs), c.tls)
	if err != nil {
		return nil, err
	}
	ended, cancel := context.WithCancel(context.Background())
	l := &login{
		files: wire.NewFilesClient(conn), broker: wire.RemoteBroker{Client: wire.NewBrokerClient(conn)},
		ended: ended, end: func() { cancel(); conn.Close() },
	}
	defer context.AfterFunc(ctx, l.end)()
	defer time.AfterFunc(loginTime, l.end).Stop()
	if err := c.logIn(l, conn); err != nil {
		l.end()
		return nil, err
	}
	c.current = l
	return l, nil
}

func (c *Client) logIn(l *login, conn *wire.Conn) error {
	if c.proxy != nil {
		challenge, err := conn.LoginChallenge()
		if err != nil {
			return err
		}
		if c.request.Proof, err = c.proxy.Prove(challenge); err != nil {
			return err
		}
		c.request.Chain = c.proxy.Chain
	}
	stream, err := l.files.Login(l.ended, c.request)
	if err != nil {
		return wire.FromStatus(err)
	}
	reply, err := stream.Recv()
	if err != nil {
		return wire.FromStatus(err)
	}
	authority, err := x509.ParseCertificate(reply.GetAuthority())
	if err != nil {
		return err
	}
	pool := x509.NewCertPool()
	pool.AddCert(authority)
	l.chunks = chunkio.NewClient(chunkio.Options{Self: core.Library(), Authority: pool, AlwaysTLS: c.private, Pool: c.pool, Reach: chunksInFlight})
	if servers := reply.GetServers(); len(servers) > 0 {
		c.learned.Store(&servers)
	}
	l.watcher.Go(l.report)
	l.watcher.Go(func() {
		for err == nil {
			stop := func() bool { return false }
			if servers := reply.GetServers(); len(servers) > 0 {
				c.learned.Store(&servers)
				stop = time.AfterFunc(maxSilence, l.end).Stop
			}
			reply, err = stream.Recv()
			stop()
		}
		l.end()
		l.chunks.Close()
	})
	return nil
}

// Servers returns the addresses of all the store's servers, as last heard. It is empty where there can be only one.
func (c *Client) Servers() []string {
	return slices.Clone(*cmp.Or(c.learned.Load(), new([]string)))
}

// within returns a context that also ends when the client is closed or done is
// called. Its cause is then fs.ErrClosed.
func (c *Client) within(parent context.Context) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(parent)
	stopWatching := context.AfterFunc(c.life, func() { cancel(fs.ErrClosed) })
	return ctx, func() { stopWatching(); cancel(fs.ErrClosed) }
}

// Close logs out, and ends every transfer with fs.ErrClosed. Files and Writers
// must still be closed. What an unfinished upload has stored is kept for a resume.
func (c *Client) Close() error {
	c.stop()
	c.lock <- struct{}{}
	defer func() { <-c.lock }()
	for _, l := range append(c.renewal.former, c.current) {
		if l != nil {
			l.end()
			l.watcher.Wait()
		}
	}
	return nil
}

// call makes one call about a path.
func call[Reply any](ctx context.Context, c *Client, op, path string, do func(*login) (Reply, error)) (reply Reply, err error) {
	l, err := c.login(ctx)
	if err == nil {
		reply, err = do(l)
		err = wire.FromStatus(err)
	}
	return reply, c.pathError(ctx, op, path, err)
}

// release ends a read or abandons an upload, even if its context has ended.
func (l *login) release(handle string, mismatch bool) {
	ctx, cancel := context.WithTimeout(l.ended, loginTime)
	defer cancel()
	_, _ = l.files.Release(ctx, &wire.HandleRequest{Handle: handle, Moved: l.meters.end(handle), Mismatch: mismatch}) // if this fails, the handle is released when the login ends
}
