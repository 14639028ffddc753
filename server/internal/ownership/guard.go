package ownership

import (
	"context"
	"crypto/rand"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// An owner reads its record this often, or half as often where requests cost
	// money. On tape it does so only before it writes.
	lookEvery, meteredLookEvery = time.Second, 2 * time.Second
	// answerTime is how long an owner has to answer, once it should have seen the question.
	answerTime = 4 * time.Second
	// lookTime bounds one routine look at the record.
	lookTime = time.Minute
	// attempts bounds how often a change of the record starts over because another server changed it.
	attempts = 8
)

// Options configure a Guard.
type Options struct {
	Place backend.Backend
	Self  Owner
	// TakeOver takes the tier even from an owner that is alive.
	TakeOver bool
	// CheckPlace fails unless the place is this store's tier, and not a bare
	// mount point or another store's.
	CheckPlace func(context.Context) error
	// Reachable reports whether the given owner, and not some other server, answers at one of its addresses.
	Reachable func(context.Context, Owner) bool
	// Refused is called when another server proves to own the tier. The guard
	// lets nothing be written after that.
	Refused func(error)
	Log     zerolog.Logger
}

// Guard holds a tier for one owner. It is safe for concurrent use.
type Guard struct {
	opts Options
	// held is the generation in which we took the tier, or 0 before that.
	held atomic.Uint64
	// confirmed is when the last successful look at the record began.
	confirmed atomic.Pointer[time.Time]
	refusal   atomic.Pointer[error]
	// changing is held while the record is changed. It is a channel so that a wait for it can be cancelled.
	changing chan struct{}
}

// New returns a guard that takes the tier at the first Confirm.
func New(o Options) *Guard { return &Guard{opts: o, changing: make(chan struct{}, 1)} }

// Refusal returns the error that was passed to Options.Refused, or nil.
func (g *Guard) Refusal() error {
	if err := g.refusal.Load(); err != nil {
		return *err
	}
	return nil
}

func (g *Guard) lookEvery() time.Duration {
	if backend.TraitsOf(g.opts.Place).Metered {
		return meteredLookEvery
	}
	return lookEvery
}

// Run answers questions and notices a takeover, until ctx ends.
func (g *Guard) Run(ctx context.Context) {
	for !backend.TraitsOf(g.opts.Place).Sequential && pace.Sleep(ctx, g.lookEvery()) {
		look, cancel := context.WithTimeout(ctx, lookTime)
		_ = g.Confirm(look) // the journal reports an outage, and Refused a takeover
		cancel()
	}
}

// Confirm returns nil if the place is the store's tier, and ours, at this moment.
func (g *Guard) Confirm(ctx context.Context) error {
	if err := g.Refusal(); err != nil {
		return err
	}
	began := time.Now()
	r, err := read(ctx, g.opts.Place)
	if err == nil && (r.ID != g.opts.Self.ID || r.Question != "" || g.held.Load() == 0) {
		err = g.take(ctx)
	}
	if err != nil {
		g.confirmed.Store(nil)
		return err
	}
	g.confirmed.Store(&began)
	return nil
}

// confirmLately is Confirm, but does not read the record again if a recent Confirm succeeded.
func (g *Guard) confirmLately(ctx context.Context) error {
	if at := g.confirmed.Load(); at != nil && time.Since(*at) < 2*g.lookEvery() {
		return g.Refusal()
	}
	return g.Confirm(ctx)
}

// take makes the record name us, with no question in it.
func (g *Guard) take(ctx context.Context) error {
	select {
	case g.changing <- struct{}{}:
		defer func() { <-g.changing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	for range attempts {
		if err := g.Refusal(); err != nil {
			return err
		}
		if done, err := g.takeStep(ctx); done || (err != nil && !fault.Is(err, fault.Conflict)) {
			return err
		}
	}
	return fault.New(fault.Unavailable, "%s in %s keeps changing; is another server starting?", objectName, g.opts.Place)
}

// takeStep reads the record and changes it once. It is done when the record that it read needs no change.
func (g *Guard) takeStep(ctx context.Context) (done bool, err error) {
	r, tag, err := readForChange(ctx, g.opts.Place)
	if err != nil {
		return false, err
	}
	self, held := g.opts.Self, generation(g.held.Load())
	if r.ID == self.ID {
		g.held.Store(uint64(max(held, r.Generation, 1)))
		// Servers that share their metadata share an id, and must not rewrite the record in turns.
		if r.Question == "" && (held > 0 || r.equal(self)) {
			return true, nil
		}
		r.Owner, r.Question = self, ""
		return false, write(ctx, g.opts.Place, r, tag)
	}
	if err := g.opts.CheckPlace(ctx); err != nil {
		return true, fault.Wrap(fault.Unavailable, err, "the durable tier cannot be used")
	}
	switch {
	case r.ID == "" || r.Generation < held:
	case held > 0:
		return true, g.refuse(fault.New(fault.Conflict, "%s has taken over %s, so this server stops; keep its folder, from which `gleaner recover --merge` can save any last changes", r.Owner, g.opts.Place))
	case g.opts.TakeOver:
		g.opts.Log.Warn().Stringer("from", r.Owner).Msg("taking over the durable tier; uploads of the old server's last seconds may be only in its folder, where `gleaner recover --merge` saves them")
	default:
		var alive bool
		if alive, tag, err = g.ask(ctx, r, tag); err != nil {
			return false, err
		} else if alive {
			return true, g.refuse(fault.New(fault.Conflict, "%s is running, and owns %s; stop it, or give --take-over to shut it out. To try a recovery beside it, use `gleaner recover --drill`", r.Owner, g.opts.Place))
		}
		g.opts.Log.Info().Stringer("owner", r.Owner).Msg("the durable tier's last owner does not answer; taking its place")
	}
	err = write(ctx, g.opts.Place, record{Owner: self, Generation: max(held, r.Generation) + 1, Since: time.Now().UTC()}, tag)
	if err == nil && held == 0 && r.ID != "" && g.opts.TakeOver {
		pace.Sleep(ctx, lookEvery) // for a write that the old owner had begun
	}
	return false, err
}

func (g *Guard) refuse(why error) error {
	g.refusal.Store(&why)
	g.opts.Refused(why)
	return why
}

// ask finds out whether the owner in r is alive. If not, it returns the tag
// under which to replace the record, so that a late answer still wins.
func (g *Guard) ask(ctx context.Context, r record, tag backend.Tag) (alive bool, _ backend.Tag, err error) {
	if g.opts.Reachable(ctx, r.Owner) {
		return true, tag, nil
	}
	if backend.TraitsOf(g.opts.Place).Sequential { // its owner would not see a question
		return false, tag, ctx.Err()
	}
	r.Question = rand.Text()
	if err := write(ctx, g.opts.Place, r, tag); err != nil {
		return false, tag, err
	}
	for deadline := time.Now().Add(g.lookEvery() + answerTime); pace.Sleep(ctx, lookEvery/4); {
		late := time.Now().After(deadline)
		now, tag, err := readForChange(ctx, g.opts.Place)
		switch {
		case err != nil:
			return false, tag, err
		case now.ID != r.ID:
			return false, tag, fault.New(fault.Conflict, "the owner has changed")
		case now.Question == "" || late:
			return now.Question == "", tag, nil
		}
	}
	return false, tag, context.Cause(ctx)
}
