package chunkio

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Options configure a Client.
type Options struct {
	// Self is this process. Chunks that it holds are reached through Local.
	Self  core.NodeID
	Local Store
	// Authority vouches for benefactors when chunks travel over TLS.
	Authority *x509.CertPool
	// AlwaysTLS uses TLS even where a benefactor offers to do without.
	AlwaysTLS bool
	Pool      *pages.Pool
	// ScratchDir, if not empty, is where blocks that come far out of order wait.
	ScratchDir string
	Limits     Limits
	// Reach is how many chunks one transfer has in flight, reading ahead or writing.
	Reach int
}

// Client is one process's connections to the benefactors.
type Client struct {
	Options
	speeds speeds

	mu         sync.Mutex
	transports map[core.NodeID]*http.Transport
	offers     map[core.NodeID]offer
	// nodeContexts has a context for each node, which CancelRequests ends.
	nodeContexts map[core.NodeID]nodeContext
}

type nodeContext struct {
	ctx    context.Context
	cancel context.CancelFunc
}

const (
	// defaultReach allows one chunk in flight for each benefactor of a default stripe.
	defaultReach     = 8
	idleConnsPerNode = 32
	idleConnLife     = time.Minute
)

// NewClient returns a client with no connections yet.
func NewClient(o Options) *Client {
	o.Reach = cmp.Or(o.Reach, defaultReach)
	return &Client{Options: o, transports: map[core.NodeID]*http.Transport{}, offers: map[core.NodeID]offer{}, nodeContexts: map[core.NodeID]nodeContext{}}
}

// CancelRequests fails the requests under way to a benefactor that has gone offline,
// rather than let them wait out their time.
func (c *Client) CancelRequests(node core.NodeID) {
	c.nodeContext(node).cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.nodeContexts, node)
	delete(c.offers, node)
}

func (c *Client) nodeContext(node core.NodeID) nodeContext {
	c.mu.Lock()
	defer c.mu.Unlock()
	l, ok := c.nodeContexts[node]
	if !ok {
		l.ctx, l.cancel = context.WithCancel(context.Background())
		c.nodeContexts[node] = l
	}
	return l
}

// Close drops the connections that are not in use.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.transports {
		t.CloseIdleConnections()
	}
}

// transport returns the node's own HTTP transport. Each node needs one, since each has its own name in TLS.
func (c *Client) transport(node core.NodeID) *http.Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.transports[node] == nil {
		c.transports[node] = &http.Transport{
			DialContext:         (&net.Dialer{Timeout: dialTimeout}).DialContext,
			TLSClientConfig:     &tls.Config{RootCAs: c.Authority, ServerName: identity.NodeName(node), MinVersion: tls.VersionTLS13},
			TLSHandshakeTimeout: readStall,
			MaxIdleConnsPerHost: idleConnsPerNode,
			IdleConnTimeout:     idleConnLife,
			DisableCompression:  true,
		}
	}
	return c.transports[node]
}

// Session moves the chunks of one open read or upload.
type Session struct {
	client     *Client
	broker     core.Broker
	lease      core.Lease
	private    bool
	repair     bool
	key        *seal.Key
	keepSealed bool
	peer       func() netip.Addr
}

// Session returns the means to move chunks under a handle, always over TLS.
func (c *Client) Session(broker core.Broker, handle core.Handle) Session {
	return c.ClientSession(broker, handle, true)
}

// ClientSession is Session for a client's own transfer. Unless that is private,
// its chunks go in clear where Clear allows.
func (c *Client) ClientSession(broker core.Broker, handle core.Handle, private bool) Session {
	s := Session{client: c, broker: broker, lease: core.Lease{Handle: handle, Asker: c.Self}, private: private || c.AlwaysTLS}
	if keeper, ok := broker.(KeyKeeper); ok {
		s.key = keeper.Key(handle)
	}
	return s
}

func (s Session) isLocal(h core.Holder) bool { return h.Node == s.client.Self && s.client.Local != nil }

func (s Session) request(ctx context.Context, method string, h core.Holder, id core.ChunkID) (*http.Request, error) {
	scheme := "https://"
	if !s.private && s.client.mayGoClear(h) {
		scheme = "http://"
	}
	request, err := http.NewRequestWithContext(ctx, method, scheme+h.Addr+chunkRoute+id.String(), http.NoBody)
	if err != nil {
		return nil, outage(ctx, err)
	}
	request.Header.Set(ticketHeader, string(h.Ticket))
	return request, nil
}

func (c *Client) send(h core.Holder, request *http.Request) (*http.Response, error) {
	reply, err := c.transport(h.Node).RoundTrip(request)
	if err == nil {
		c.noteOffer(h, reply)
	}
	return reply, err
}

// watchdog cancels a request that makes no progress.
func (c *Client) watchdog(ctx context.Context, node core.NodeID, limit time.Duration) (context.Context, *time.Timer, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(limit, func() { cancel(fmt.Errorf("no progress in %s", limit)) })
	stopWatching := context.AfterFunc(c.nodeContext(node).ctx, func() { cancel(errors.New("it has gone offline")) })
	return ctx, timer, func() { timer.Stop(); stopWatching(); cancel(nil) }
}

func outage(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); cause != nil {
		err = cause
	}
	return fault.Wrap(fault.Unavailable, err, "a benefactor did not answer")
}

// rawBytes is an open range of one replica, not yet verified.
type rawBytes struct {
	table checksum.Table
	// fill reads exactly len(p) bytes.
	fill  func(p []byte) error
	close func()
}

func (s Session) get(ctx context.Context, h core.Holder, id core.ChunkID, start, end core.Bytes) (rawBytes, error) {
	if s.isLocal(h) {
		return s.getLocal(id, start, end)
	}
	ctx, timer, stop := s.client.watchdog(ctx, h.Node, readStall)
	request, err := s.request(ctx, http.MethodGet, h, id)
	if err != nil {
		stop()
		return rawBytes{}, err
	}
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, end-1))
	var budget *pace.Limiter
	if s.repair {
		budget = s.client.Limits.RepairIn
		request.Header.Set(repairHeader, "1")
	}
	reply, err := s.client.send(h, request) //nolint:bodyclose // by rawBytes.close
	if err != nil {
		defer stop()
		return rawBytes{}, outage(ctx, err)
	}
	raw := rawBytes{close: func() { _ = reply.Body.Close(); stop() }}
	if reply.StatusCode != http.StatusPartialContent {
		defer raw.close()
		return rawBytes{}, readFault(reply)
	}
	raw.table, _ = base64.StdEncoding.DecodeString(reply.Header.Get(tableHeader)) // a bad table fails its sum
	raw.fill = func(p []byte) error {
		timer.Stop() // the time that we and our caller take is not the benefactor's
		if err := s.paceHolder(ctx, h, len(p)); err != nil {
			return outage(ctx, err)
		}
		for len(p) > 0 {
			timer.Reset(readStall)
			n, err := io.ReadAtLeast(reply.Body, p[:budget.Step(core.Bytes(len(p)))], 1)
			timer.Stop()
			if err == nil {
				err = budget.Wait(ctx, core.Bytes(n))
			}
			if err != nil {
				return outage(ctx, err)
			}
			p = p[n:]
		}
		return nil
	}
	return raw, nil
}

func (s Session) getLocal(id core.ChunkID, start, end core.Bytes) (rawBytes, error) {
	replica, err := s.client.Local.Open(id)
	if err != nil {
		return rawBytes{}, err
	}
	raw := rawBytes{table: replica.Table(), close: func() { _ = replica.Close() }}
	section, err := replica.Section(start, end-start)
	if err != nil {
		raw.close()
		return rawBytes{}, fault.Wrap(fault.Corrupt, err, "a replica cannot be read")
	}
	raw.fill = func(p []byte) error {
		if _, err := io.ReadFull(section, p); err != nil {
			return fault.Wrap(fault.Corrupt, err, "a replica cannot be read")
		}
		return nil
	}
	return raw, nil
}

// put gives one benefactor one chunk, and returns once it is on disk there.
// The benefactor refuses bytes that do not match the chunk's sum. open may be
// called again, and its reader may still be read for a moment after put
// returns an error.
func (s Session) put(ctx context.Context, h core.Holder, c core.Chunk, open func() io.Reader) error {
	if s.isLocal(h) {
		return s.client.Local.Put(ctx, c.ID, c.Length, c.Sum, open())
	}
	ctx, timer, stop := s.client.watchdog(ctx, h.Node, writeStall)
	defer stop()
	request, err := s.request(ctx, http.MethodPut, h, c.ID)
	if err != nil {
		return err
	}
	request.Header.Set(sumHeader, strconv.FormatUint(uint64(c.Sum), 16))
	// With this header net/http sends the request again when a kept
	// connection turns out to have been closed.
	request.Header["Idempotency-Key"] = nil
	request.ContentLength = int64(c.Length)
	request.GetBody = func() (io.ReadCloser, error) {
		body := open()
		return io.NopCloser(readerFunc(func(p []byte) (int, error) {
			timer.Reset(writeStall)
			n, err := body.Read(p)
			return n, cmp.Or(s.paceHolder(ctx, h, n), err)
		})), nil
	}
	request.Body, _ = request.GetBody()
	reply, err := s.client.send(h, request)
	if err != nil {
		return outage(ctx, err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusNoContent {
		return readFault(reply)
	}
	return nil
}

var errBadBlock = errors.New("a block does not match its checksum")
