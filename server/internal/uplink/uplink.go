// Package uplink is a front end's way to the leader, where there are several
// servers. It stands in for metadata, the accounts and the benefactors' streams,
// and follows the leader when that changes. The leader's own front end uses it too.
package uplink

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

const (
	// maxSilence is how long a leader may say nothing. All that is under way then fails.
	maxSilence = 5 * time.Second
	// leaderWait is how long a client's command waits for there to be a leader.
	leaderWait            = 2 * time.Second
	retryPause, newsEvery = 200 * time.Millisecond, 500 * time.Millisecond
)

// Options configure an Uplink.
type Options struct {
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

// Uplink is safe for concurrent use. It does nothing until Run.
type Uplink struct {
	opts Options

	mu sync.Mutex
	// current is nil while there is no leader. attached is closed when that ends.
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
	wire.LeaderClient
	broker core.Broker
	uplink *Uplink
}

// New returns an uplink with no leader.
func New(o Options) *Uplink {
	return &Uplink{opts: o, attached: make(chan struct{}), keys: map[core.Handle]*seal.Key{}}
}

// Run keeps in touch until ctx ends.
func (u *Uplink) Run(ctx context.Context) {
	for complaint := ""; ctx.Err() == nil; {
		if addrs := u.opts.Leader(); len(addrs) > 0 {
			if err := u.attach(ctx, addrs); ctx.Err() == nil && fault.Message(err) != complaint && !errors.Is(err, wire.ErrNoLeader) && !u.moved(addrs) {
				complaint = fault.Message(err)
				u.opts.Log.Warn().Err(err).Strs("leader", addrs).Msg("out of touch with the leader; clients are told to try again")
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause):
		}
	}
}

// Attached reports whether there is a leader in touch.
func (u *Uplink) Attached() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.current != nil
}

// InForce returns what a leader last said, or nil.
func (u *Uplink) InForce() *wire.InForce {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.inForce
}

func (u *Uplink) moved(from []string) bool {
	now := u.opts.Leader()
	return len(now) > 0 && !slices.Equal(now, from)
}

func (u *Uplink) attach(ctx context.Context, addrs []string) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, end := context.WithCancel(ctx)
	defer end()
	workers.Go(func() { // a leader that is cut off never says that it has been replaced
		for ctx.Err() == nil && !u.moved(addrs) {
			time.Sleep(retryPause)
		}
		end()
	})
	conn, err := wire.Dial(ctx, addrs, u.opts.TLS)
	if err != nil {
		return err
	}
	defer conn.Close()
	silence := time.AfterFunc(maxSilence, end)
	defer silence.Stop()
	l := &link{wire.NewLeaderClient(conn), wire.RemoteBroker{Client: wire.NewBrokerClient(conn)}, u}
	stream, err := l.Attach(ctx)
	if err != nil {
		return wire.FromStatus(err)
	}
	var sending sync.Mutex
	send := func(news *wire.News) {
		sending.Lock()
		defer sending.Unlock()
		_ = stream.Send(news) // Recv gets the reason
	}
	send(&wire.News{Hello: u.opts.Self, Settings: u.opts.Settings()})
	workers.Go(func() { u.keepTelling(ctx, send) })
	defer u.detach()
	for {
		briefing, err := stream.Recv()
		if err != nil {
			return explain(context.WithoutCancel(ctx), err)
		}
		silence.Reset(maxSilence)
		if u.take(l, briefing); briefing.GetQuestion() > 0 {
			workers.Go(func() { send(&wire.News{Answer: u.answer(ctx, briefing)}) })
		}
	}
}

func (u *Uplink) take(l *link, b *wire.Briefing) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current == nil {
		u.current, u.benefactors = l, map[core.NodeID]*benefactor{}
		close(u.attached)
	}
	u.inForce = cmp.Or(b.GetInForce(), u.inForce)
	for _, id := range b.GetGone() {
		delete(u.benefactors, wire.NodeID(id))
		u.opts.Offline(wire.NodeID(id))
	}
	for _, came := range b.GetCame() {
		u.benefactors[wire.NodeID(came.GetNode())] = &benefactor{l, came}
	}
}

func (u *Uplink) detach() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current != nil {
		for id := range u.benefactors {
			u.opts.Offline(id)
		}
		u.current, u.benefactors, u.attached = nil, nil, make(chan struct{})
	}
}

func (u *Uplink) answer(ctx context.Context, b *wire.Briefing) *wire.Answer {
	var signature *wire.Signature
	var err error
	if b.GetSign() != nil {
		signature, err = u.opts.Keyring.Sign(ctx, b.GetSign())
	} else {
		_, err = u.opts.Keyring.CheckPeer(ctx, b.GetCheckPeer())
	}
	return &wire.Answer{Question: b.GetQuestion(), Signature: signature.GetSignature(), Fault: wire.FromError(err)}
}

func (u *Uplink) link(ctx context.Context) (*link, error) {
	var giveUp <-chan time.Time
	for {
		u.mu.Lock()
		l, attached := u.current, u.attached
		u.mu.Unlock()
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

// call makes one request of the leader. It is never repeated, since the first may have taken effect.
func call[Reply any](ctx context.Context, u *Uplink, do func(*link) (*Reply, error)) (*Reply, error) {
	l, err := u.link(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := do(l)
	return reply, explain(ctx, err)
}

// explain tells the loss of the leader from a caller's own change of mind.
func explain(ctx context.Context, err error) error {
	switch {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case status.Code(err) == codes.Canceled || status.Code(err) == codes.Unavailable:
		return fault.Wrap(fault.Unavailable, err, "the leading server was lost meanwhile; try again")
	}
	return wire.FromStatus(err)
}
