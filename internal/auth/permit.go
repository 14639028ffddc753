package auth

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// ReviewEvery is how often a transfer's login is checked again, and its permit updated.
	ReviewEvery = 3 * time.Second
	// Grace is how long a transfer may go on after its access was taken away.
	Grace = 10 * time.Minute
	// GraceAfterExpiry is longer, since the credential only expired and was not revoked.
	GraceAfterExpiry = 12 * time.Hour
)

// Permit is the access with which one transfer began. It is for one goroutine at a time.
type Permit struct {
	// Holder is the user, with the rights that they had when the transfer began.
	Holder core.User
	// Writes is set for a transfer that a read-only user could not begin.
	Writes bool
	// NoGrace ends the work as soon as its access is lost. It is for work that begins further transfers by itself.
	NoGrace bool

	// lapsed is why the access was lost, or nil. If it is set, the transfer must end at deadline.
	lapsed   error
	deadline time.Time
}

// Review updates the permit from what Login.Check has just returned. An outage changes nothing.
func (p *Permit) Review(now Principal, err error) {
	grace := Grace
	switch expired := errors.Is(err, errExpired); {
	case err != nil && !fault.Is(err, fault.Unauthenticated):
		return
	case (err == nil || expired) && p.exceeds(now.User):
		err = fault.New(fault.Permission, "the rights with which this began have been taken away")
	case expired:
		grace = GraceAfterExpiry
	}
	if p.NoGrace {
		grace = 0
	}
	deadline := time.Now().Add(grace)
	if p.lapsed == nil || deadline.Before(p.deadline) {
		p.deadline = deadline
	}
	p.lapsed = err
}

// exceeds reports whether the transfer began with a right that the user no longer has.
func (p *Permit) exceeds(now core.User) bool {
	if p.Writes && now.ReadOnly && !p.Holder.ReadOnly {
		return true
	}
	lostGroup := slices.ContainsFunc(p.Holder.Groups, func(g core.GroupName) bool { return !slices.Contains(now.Groups, g) })
	return !now.Admin && (p.Holder.Admin || lostGroup)
}

// Lapsed returns why the access was lost, or nil.
func (p *Permit) Lapsed() error { return p.lapsed }

// Overdue is Lapsed once the time to finish has run out.
func (p *Permit) Overdue() error {
	if time.Now().Before(p.deadline) {
		return nil
	}
	return p.lapsed
}

// Supervise reviews a permit until stop is called. The context that it returns
// ends, with the reason as its cause, when the permit is overdue.
func (l *Login) Supervise(parent context.Context, p Permit) (ctx context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	var reviewer sync.WaitGroup
	reviewer.Go(func() {
		for p.Overdue() == nil {
			if !pace.Sleep(ctx, ReviewEvery) {
				return
			}
			p.Review(l.Check(ctx))
		}
		cancel(p.Overdue())
	})
	return ctx, func() { cancel(nil); reviewer.Wait() }
}
