package chaos

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	mostAtOnce = 5
	// Most rounds are brief. One in longEvery outlasts offlineAfter and grace.
	briefRound, longRound = 400 * time.Millisecond, offlineAfter + grace + 500*time.Millisecond
	longEvery             = 16

	// A period is the faults between two audits. A short run has three periods.
	longestPeriod = 20
	// One period in tierEvery may destroy the tier's data, and one in interludeEvery ends with an interlude.
	tierEvery, interludeEvery = 3, 4
)

// period says what may be destroyed until the next audit, so that every file keeps a copy.
type period struct {
	// victim is the one desktop whose data may be destroyed. If it is nil, the tier's may be.
	victim *desktop
	// tierNeeded tells that a full desktop may have dropped a last replica, so the tier is spared from then on.
	tierNeeded bool
	// tierHarmed tells that its data has been destroyed.
	tierHarmed bool
}

func (r *run) mayHarmDesktop() bool { return r.victim != nil }
func (r *run) mayHarmTier() bool    { return r.victim == nil && !r.tierNeeded }
func (r *run) hasBucket() bool      { return r.tier.isBucket() }
func (r *run) hasFolder() bool      { return !r.tier.isBucket() }

// interlude is a slow fault, which follows an audit and has the writers wait.
type interlude struct {
	name string
	play func(*run)
}

var (
	takenOver  = interlude{"tier taken over by a second server", (*run).takeOver}
	restored   = interlude{"old backup served, and merged", (*run).serveOldBackup}
	replaced   = interlude{"tier lost and replaced", (*run).replaceTier}
	sacrificed = interlude{"every copy of a file destroyed", (*run).sacrifice}
	everyWiped = interlude{"every benefactor wiped at once", (*run).wipeAll}
	interludes = []interlude{takenOver, restored, replaced, sacrificed, everyWiped}
	// opening has those that follow the first audits, so that a short run meets them all.
	opening = [][]interlude{{takenOver, sacrificed}, {restored, replaced, everyWiped}}
)

// strike strikes at least that many faults.
func (r *run) strike(faults int) {
	length := min(longestPeriod, (faults+2)/3)
	for struck, number := 0, 0; ; number++ {
		r.period = period{victim: r.desktops[r.random.IntN(desktops)]}
		if number%tierEvery == 1 && !r.everyDiskIsNew {
			r.victim = nil
		}
		r.everyDiskIsNew = false
		for next := min(faults, struck+length); struck < next; r.mustBeUnbroken() {
			struck += r.round(next - struck)
			r.wantLossShown()
		}
		if struck >= faults {
			return
		}
		struck += r.endPeriod(r.dealInterludes(number), struck >= faults/3)
	}
}

func (r *run) dealInterludes(period int) []interlude {
	if period < len(opening) {
		return opening[period]
	} else if period%interludeEvery != 0 {
		return nil
	}
	if len(r.interludeDeck) == 0 {
		r.interludeDeck = r.random.Perm(len(interludes))
	}
	next := interludes[r.interludeDeck[0]]
	r.interludeDeck = r.interludeDeck[1:]
	return []interlude{next}
}

// endPeriod returns the number of faults. Encryption begins late, because from
// then on no upload goes straight to a benefactor.
func (r *run) endPeriod(due []interlude, encrypt bool) int {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.timed("audits", func() { r.audit() })
	if encrypt && !r.encrypts {
		r.admin("policy", "set", secretDir, "--encrypt").Succeed()
		r.encrypts = true
	}
	for _, next := range due {
		r.note("FAULT %s", next.name)
		r.timed(next.name, func() { next.play(r) })
		r.count(r.faults, next.name)
		r.mustBeUnbroken()
	}
	if len(due) == 0 && r.random.IntN(2) == 0 {
		r.timed("audits", r.takeCopies)
	}
	return len(due)
}

// peek returns the place in the deck of the first kind that may be struck now.
// Kinds are dealt like cards, so that a short run meets every one.
func (r *run) peek() int {
	allowed := func(card int) bool { return kinds[card].when == nil || kinds[card].when(r) }
	if !slices.ContainsFunc(r.deck, allowed) {
		fresh := slices.DeleteFunc(r.random.Perm(len(kinds)), func(card int) bool { return slices.Contains(r.deck, card) })
		r.deck = append(r.deck, fresh...)
	}
	return slices.IndexFunc(r.deck, allowed)
}

// round strikes up to limit faults, lets them overlap, heals them, and returns how many.
func (r *run) round(limit int) int {
	type strike struct {
		kind    kind
		desktop *desktop
		heal    func()
	}
	var struck []strike
	for want := min(limit, 2+r.random.IntN(mostAtOnce-1)); len(struck) < want; {
		at := r.peek()
		next := strike{kind: kinds[r.deck[at]]}
		switch next.kind.target {
		case anyDesktop:
			free := slices.DeleteFunc(slices.Clone(r.desktops), func(d *desktop) bool {
				return slices.ContainsFunc(struck, func(s strike) bool { return s.desktop == d })
			})
			next.desktop = free[r.random.IntN(len(free))]
		case theVictim:
			next.desktop = r.victim
		default:
		}
		if slices.ContainsFunc(struck, func(s strike) bool {
			return s.desktop == next.desktop && (s.desktop != nil || s.kind.target == next.kind.target)
		}) {
			break
		}
		r.deck = slices.Delete(r.deck, at, at+1)
		r.pause(briefRound / 4)
		if next.desktop != nil {
			r.note("FAULT %s: %s", next.kind.name, next.desktop.name)
		} else {
			r.note("FAULT %s", next.kind.name)
		}
		// With dice of its own, so that what it finds does not change the schedule.
		next.heal = next.kind.strike(r, next.desktop, rand.New(rand.NewPCG(r.random.Uint64(), 0)))
		r.count(r.faults, next.kind.name)
		struck = append(struck, next)
	}
	if r.rounds++; r.rounds%longEvery == 2 {
		time.Sleep(longRound)
	}
	r.pause(briefRound)
	// The server first: a new benefactor cannot join without it.
	if i := slices.IndexFunc(struck, func(s strike) bool { return s.kind.target == theServer }); i > 0 {
		struck[0], struck[i] = struck[i], struck[0]
	}
	for _, s := range struck {
		s.heal()
		r.note("HEALED %s", s.kind.name)
	}
	r.wantCopyRefused()
	r.pause(briefRound / 2)
	return len(struck)
}

func (r *run) pause(atMost time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(atMost)))) }
