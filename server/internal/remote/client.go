// Package remote is the store contract over gRPC. Where there are several servers,
// each front end reaches the leader through a Client, which also stands in for
// the accounts and the benefactors' streams. The leader answers with a Server.
// Names, the part that serves the namespace, answers the client library too.
package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// maxLeaderSilence is how long a leader may say nothing. All that is under way then fails.
	maxLeaderSilence = 5 * time.Second
	// leaderWait is how long a client's command waits for there to be a leader.
	leaderWait = 2 * time.Second
	// callTime bounds a call that no client can cancel, and that waits for nothing but the leader.
	callTime              = time.Minute
	retryPause, newsEvery = 200 * time.Millisecond, 500 * time.Millisecond
)

// ClientOptions configure a Client.
type ClientOptions struct {
	// Leader returns its addresses, or nothing.
	Leader func() []string
	TLS    *tls.Config
	Self   *wire.FrontEnd
	// Settings returns those of Self as they are now.
	Settings func() map[string]string
	// Keyring answers benefactors, and Board and Relayed are what the leader is told.
	Keyring wire.Keyring
	Board   *activity.Board
	Relayed func() core.Bytes
	// Offline hears of each benefactor that goes.
	Offline func(core.NodeID)
	Log     zerolog.Logger
}

// Client implements store.Store and auth.Accounts, and follows the leader when that
// changes. It is safe for concurrent use, and does nothing until Run.
type Client struct {
	core.Broker
	// stubs call whichever server leads. A call is never repeated, since the first may have taken effect.
	stubs
	opts ClientOptions

	mu sync.Mutex
	// current is nil while there is no leader. attached is closed when one is found.
	current     *link
	attached    chan struct{}
	benefactors map[core.NodeID]*benefactor
	speeds      []*wire.Speed
	inForce     *wire.InForce
	// keys holds those of the encrypted files that are open.
	keys map[core.Handle]*seal.Key
}

// link is one connection to a leader. What was opened on it ends with it.
type link struct {
	stubs
	conn *wire.Conn
}

// stubs are generated clients whose unary calls return faults, and not gRPC statuses.
type stubs struct {
	// A call of timed ends after callTime, and not with its context.
	rpc, timed wire.LeaderClient
}

// newStubs returns stubs that call on the link that pick gives. streams is nil unless that is always the same.
func newStubs(streams grpc.ClientConnInterface, pick func(context.Context) (*link, error)) stubs {
	call := func(ctx context.Context, do func(context.Context, *link) error) error {
		l, err := pick(ctx)
		if err != nil {
			return err
		}
		return explain(ctx, do(ctx, l))
	}
	timed := func(ctx context.Context, do func(context.Context, *link) error) error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTime)
		defer cancel()
		return call(ctx, do)
	}
	return stubs{wire.NewLeaderClient(interceptor{streams, call}), wire.NewLeaderClient(interceptor{streams, timed})}
}

// interceptor is a gRPC connection that leaves it to run to make each unary call, on a link of its choice.
type interceptor struct {
	grpc.ClientConnInterface
	run func(ctx context.Context, do func(context.Context, *link) error) error
}

func (i interceptor) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	return i.run(ctx, func(ctx context.Context, l *link) error {
		return l.conn.Invoke(ctx, method, request, reply, options...)
	})
}

// NewClient returns a client with no leader.
func NewClient(o ClientOptions) *Client {
	c := &Client{opts: o, attached: make(chan struct{}), keys: map[core.Handle]*seal.Key{}}
	c.stubs = newStubs(nil, c.awaitLink)
	// The broker's calls are for a transfer that has begun, and so wait for no new leader.
	c.Broker = wire.RemoteBroker{Client: wire.NewBrokerClient(interceptor{run: func(ctx context.Context, do func(context.Context, *link) error) error {
		if l := c.currentLink(); l != nil {
			return do(ctx, l)
		}
		return wire.ToStatus(wire.NoLeader())
	}})}
	return c
}

// Run keeps in touch until ctx ends.
func (c *Client) Run(ctx context.Context) {
	for complaint := ""; ctx.Err() == nil; {
		if addrs := c.opts.Leader(); len(addrs) > 0 {
			err := c.attach(ctx, addrs)
			if ctx.Err() == nil && fault.Message(err) != complaint && !errors.Is(err, wire.ErrNoLeader) && !c.leaderChanged(addrs) {
				complaint = fault.Message(err)
				c.opts.Log.Warn().Err(err).Strs("leader", addrs).Msg("out of touch with the leader; clients are told to try again")
			}
		}
		pace.Sleep(ctx, retryPause)
	}
}

// Attached reports whether there is a leader in touch.
func (c *Client) Attached() bool { return c.currentLink() != nil }

func (c *Client) currentLink() *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// InForce returns what a leader last said, or nil.
func (c *Client) InForce() *wire.InForce {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.inForce
}

// leaderChanged reports that the leader is now known to be somewhere else.
func (c *Client) leaderChanged(from []string) bool {
	now := c.opts.Leader()
	return len(now) > 0 && !slices.Equal(now, from)
}

// attach keeps one connection to a leader, until it fails.
func (c *Client) attach(ctx context.Context, addrs []string) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, end := context.WithCancel(ctx)
	defer end()
	workers.Go(func() { // a leader that is cut off never says that it has been replaced
		for ctx.Err() == nil && !c.leaderChanged(addrs) {
			time.Sleep(retryPause)
		}
		end()
	})
	conn, err := wire.Dial(ctx, addrs, c.opts.TLS)
	if err != nil {
		return err
	}
	defer conn.Close()
	silence := time.AfterFunc(maxLeaderSilence, end)
	defer silence.Stop()
	l := &link{conn: conn}
	l.stubs = newStubs(conn, func(context.Context) (*link, error) { return l, nil })
	stream, err := l.rpc.Attach(ctx)
	if err != nil {
		return wire.FromStatus(err)
	}
	var sending sync.Mutex
	send := func(news *wire.News) {
		sending.Lock()
		defer sending.Unlock()
		_ = stream.Send(news) // Recv gets the reason
	}
	send(&wire.News{Hello: c.opts.Self, Settings: c.opts.Settings()})
	workers.Go(func() { c.reportActivity(ctx, send) })
	defer c.detach()
	for {
		briefing, err := stream.Recv()
		if err != nil {
			return explain(context.WithoutCancel(ctx), err)
		}
		silence.Reset(maxLeaderSilence)
		c.takeBriefing(l, briefing)
		if briefing.GetQuestion() > 0 {
			workers.Go(func() { send(&wire.News{Answer: c.answer(ctx, briefing)}) })
		}
	}
}

func (c *Client) takeBriefing(l *link, b *wire.Briefing) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current == nil {
		c.current, c.benefactors = l, map[core.NodeID]*benefactor{}
		close(c.attached)
	}
	c.inForce = cmp.Or(b.GetInForce(), c.inForce)
	for _, id := range b.GetGone() {
		delete(c.benefactors, wire.NodeID(id))
		c.opts.Offline(wire.NodeID(id))
	}
	for _, came := range b.GetCame() {
		c.benefactors[wire.NodeID(came.GetNode())] = &benefactor{l, came}
	}
}

func (c *Client) detach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current != nil {
		for id := range c.benefactors {
			c.opts.Offline(id)
		}
		c.current, c.benefactors, c.attached = nil, nil, make(chan struct{})
	}
}

// answer puts a benefactor's question to the keyring.
func (c *Client) answer(ctx context.Context, b *wire.Briefing) *wire.Answer {
	var signature *wire.Signature
	var err error
	if b.GetSign() != nil {
		signature, err = c.opts.Keyring.Sign(ctx, b.GetSign())
	} else {
		_, err = c.opts.Keyring.CheckPeer(ctx, b.GetCheckPeer())
	}
	return &wire.Answer{Question: b.GetQuestion(), Signature: signature.GetSignature(), Fault: wire.FromError(err)}
}

func (c *Client) awaitLink(ctx context.Context) (*link, error) {
	var giveUp <-chan time.Time
	for {
		c.mu.Lock()
		l, attached := c.current, c.attached
		c.mu.Unlock()
		if l != nil {
			return l, nil
		} else if giveUp == nil {
			giveUp = time.After(leaderWait)
		}
		select {
		case <-attached:
		case <-giveUp:
			return nil, wire.NoLeader()
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// explain turns a gRPC error into a fault. It tells the loss of the leader from the end of the caller's context.
func explain(ctx context.Context, err error) error {
	switch {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case status.Code(err) == codes.Canceled || status.Code(err) == codes.Unavailable:
		return fault.Wrap(fault.Unavailable, err, "the leading server was lost meanwhile; try again")
	}
	return wire.FromStatus(err)
}
