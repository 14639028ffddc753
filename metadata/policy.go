package metadata

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	keepingBatch = 256
	// A sweep applies the policies to the whole tree. The next comes within longestPause, but no sooner than pausePerWork
	// times the sweep's own duration.
	pausePerWork = 50
	longestPause = time.Hour
	// checksPerLifetime is how often within the shortest lifetime the tree is swept.
	checksPerLifetime = 10
)

// DefaultPolicy is what holds where no directory says otherwise.
func (s *Service) DefaultPolicy() core.Policy {
	return core.Policy{
		Replicas: s.opts.Replicas, Width: s.opts.StripeWidth, Striping: core.RoundRobin, Write: core.Optimistic,
		Erasure: core.NoCode(), Encrypt: core.Off, Imports: core.Whole,
	}
}

// keeping returns how a policy has a version kept. One that waits for its parity has just enough replicas to be safe.
func keeping(policy core.Policy, scratch bool) namespace.Keeping {
	k := namespace.Keeping{Replicas: policy.Replicas, Scratch: scratch, Pinned: policy.Pinned}
	if policy.Erasure.IsSet() {
		k.Replicas, k.Code = min(k.Replicas, fleet.SafeReplicas), policy.Erasure
	}
	if policy.Imports != core.Whole {
		k.Imports = policy.Imports
	}
	return k
}

// InForce returns the whole policy for a path, whose last name need not exist.
func (s *Service) InForce(ctx context.Context, p core.Path) (core.Policy, error) {
	policy, err := s.namespace.PolicyAt(ctx, p)
	return policy.Under(s.DefaultPolicy()), err
}

// ChangePolicy changes what is set at p, for the files there now as well.
func (s Admin) ChangePolicy(ctx context.Context, p core.Path, change func(*core.Policy)) error {
	var wanted core.Policy
	change(&wanted)
	switch {
	case wanted.Write == core.Pessimistic && s.opts.Tier == nil:
		return errNoTier()
	case wanted.Imports == core.Durable && s.opts.Tier == nil:
		return fault.New(fault.Unavailable, "the server runs with no durable tier")
	case wanted.Encrypt == core.On:
		if _, err := s.opts.MasterKey(); err != nil {
			return err
		}
	}
	if err := s.namespace.SetPolicy(ctx, p, change); err != nil {
		return err
	}
	defer s.wakeSweep()
	_, err := s.applyPolicies(ctx, p)
	return err
}

func errNoTier() error {
	return fault.New(fault.Unavailable, "pessimistic writes need a durable tier, and the server runs with none")
}

func (s *Service) wakeSweep() { signal(s.sweepWanted) }

// Rename also applies the policy of the new path: above all, what leaves a scratch directory is flushed. It drops who's
// interrupted upload of the new name, which the user has evidently given up.
func (s *Service) Rename(ctx context.Context, who core.User, from, to core.Path) error {
	before, _ := s.namespace.PolicyAt(ctx, from) // the rename reports what is wrong
	if err := s.namespace.Rename(ctx, who, from, to); err != nil || from == to {
		return err
	}
	if after, err := s.namespace.PolicyAt(ctx, to); err != nil || after != before {
		if _, err := s.applyPolicies(ctx, to); err != nil {
			s.wakeSweep()
		}
	}
	return s.namespace.DropPending(ctx, who, to)
}

// applyPolicies updates the versions of the files in and below p to match their policies, and deletes expired scratch
// files. A file that was not written as scratch never becomes scratch. It returns the shortest lifetime that it saw, or
// 0.
func (s *Service) applyPolicies(ctx context.Context, p core.Path) (shortest time.Duration, err error) {
	changes := map[core.VersionID]namespace.Keeping{}
	err = s.namespace.Walk(ctx, p, func(v namespace.Visit) error {
		policy := v.InForce.Under(s.DefaultPolicy())
		if policy.Lifetime > 0 && (shortest == 0 || policy.Lifetime < shortest) {
			shortest = policy.Lifetime
		}
		if v.IsDir {
			return ctx.Err()
		}
		terms := s.fleet.Terms(v.Version)
		wanted := keeping(policy, terms.Scratch && policy.Write == core.Scratch)
		if terms.Replicas > 0 && wanted != s.keepingOf(v.Version, terms, wanted) {
			changes[v.Version] = wanted
		}
		if len(changes) == keepingBatch {
			defer clear(changes)
			return s.namespace.SetKeeping(ctx, changes)
		}
		if wanted.Scratch && policy.Lifetime > 0 && s.fleet.Frozen() == "" {
			return s.namespace.ExpireScratch(ctx, v.Path, v.Version)
		}
		return nil
	})
	if err == nil && len(changes) > 0 {
		err = s.namespace.SetKeeping(ctx, changes)
	}
	return shortest, err
}

// keepingOf returns how a version is kept now. Settings that do not apply to the version are copied from wanted, so that
// they compare as equal.
func (s *Service) keepingOf(id core.VersionID, terms fleet.VersionTerms, wanted namespace.Keeping) namespace.Keeping {
	k := namespace.Keeping{Replicas: terms.Replicas, Scratch: terms.Scratch, Pinned: terms.Pinned, Code: wanted.Code, Imports: wanted.Imports}
	if terms.Origin != nil {
		k.Imports = terms.Imports
	}
	if !s.fleet.Coded(id) {
		k.Code = s.coder.awaitedCode(id)
	}
	return k
}

// sweepPolicies applies policies to the whole tree from time to time, to correct what a crash, a race or new settings
// left.
func (s *Service) sweepPolicies(ctx context.Context) {
	for s.fleet.AwaitReady(ctx) == nil {
		began := time.Now()
		shortest, err := s.applyPolicies(ctx, core.Root)
		if err != nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("policies could not be applied; it is tried again")
		}
		pause := longestPause
		if shortest > 0 {
			pause = min(pause, max(shortest/checksPerLifetime, time.Second))
		}
		select {
		case <-s.sweepWanted:
		case <-time.After(max(pause, time.Since(began)*pausePerWork)):
		case <-ctx.Done():
			return
		}
	}
}
