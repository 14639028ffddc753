// Package tracker introduces the sites that stage one version to each other, and
// vouches for what they pass on. All of its state is soft. It touches no file data.
package tracker

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// mostPeers bounds those that one site is told of: its own job's first.
	mostPeers = 64
	// silence is how long a site that says nothing is still listed.
	silence = 20 * time.Second
	// NoRank is that of a site with no part of its own, or of another job's.
	NoRank = -1
)

// Hello is what a site says of itself, again and again.
type Hello struct {
	// Job is empty for a cache that only serves.
	Job       string
	Sites     int
	Addr      netip.AddrPort
	PublicKey []byte
	Done      bool
	// MayRead says whether its user may read that version now.
	MayRead func(context.Context) error
}

// Peer is another site, and the ticket that is good there.
type Peer struct {
	Addr      netip.AddrPort
	PublicKey []byte
	Rank      int
	Ticket    string
}

// Meeting is what a site is told.
type Meeting struct {
	Rank  int
	Peers []Peer
	// Over tells that all the job's sites have finished.
	Over bool
}

type member struct {
	Hello
	rank int
	// luck orders sites round a ring, so that each is told of different ones.
	luck    string
	heard   time.Time
	tickets map[*member]string
	// guests holds the sites that may ask this one, by their tickets.
	guests map[string]*member
}

type swarm struct {
	members map[core.Handle]*member
	// finished counts the sites of each job that have, including those that have left.
	finished map[string]int
}

// Tracker is safe for concurrent use. Its zero value is ready.
type Tracker struct {
	mu      sync.Mutex
	swarms  map[core.VersionID]*swarm
	digests digests
}

// Meet enters or renews the site that has a version open under a handle.
func (t *Tracker) Meet(version core.VersionID, handle core.Handle, hello Hello) (Meeting, error) {
	if hello.Sites < 0 || hello.Sites > core.MaxSites || len(hello.Job) > core.MaxName || len(hello.PublicKey) > core.MaxName {
		return Meeting{}, fault.New(fault.Invalid, "a job has at most %d sites, and a name of at most %d bytes", core.MaxSites, core.MaxName)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.swarms == nil {
		t.swarms = map[core.VersionID]*swarm{}
	}
	if t.swarms[version] == nil {
		t.swarms[version] = &swarm{members: map[core.Handle]*member{}, finished: map[string]int{}}
	}
	s := t.swarms[version]
	me := s.members[handle]
	if me == nil {
		me = &member{rank: s.freeRank(hello), luck: rand.Text(), tickets: map[*member]string{}, guests: map[string]*member{}}
		s.members[handle] = me
	}
	if hello.Done && !me.Done && hello.Job != "" {
		s.finished[hello.Job]++
	}
	me.Hello, me.heard = hello, time.Now()
	return s.meeting(me), nil
}

func (m *member) present() bool { return time.Since(m.heard) < silence }

// freeRank gives a site that comes again the place that it left.
func (s *swarm) freeRank(hello Hello) int {
	if hello.Done { // it had the file when it came
		return NoRank
	}
	taken := make([]bool, hello.Sites)
	for _, m := range s.members {
		if m.Job == hello.Job && m.rank >= 0 && m.rank < len(taken) && m.present() {
			taken[m.rank] = true
		}
	}
	return slices.Index(taken, false)
}

func (s *swarm) meeting(me *member) Meeting {
	meeting := Meeting{Rank: me.rank, Over: s.finished[me.Job] >= me.Sites}
	var others []*member
	for _, m := range s.members {
		if m != me && m.present() {
			others, meeting.Over = append(others, m), meeting.Over && (m.Done || m.Job != me.Job)
		}
	}
	if me.Done {
		return meeting
	}
	distance := func(m *member) (d int) {
		if m.Job != me.Job {
			d = 2
		}
		if m.luck < me.luck {
			d++
		}
		return d
	}
	slices.SortFunc(others, func(a, b *member) int { return cmp.Or(distance(a)-distance(b), cmp.Compare(a.luck, b.luck)) })
	for _, m := range others[:min(len(others), mostPeers)] {
		if me.tickets[m] == "" {
			me.tickets[m] = rand.Text()
			m.guests[me.tickets[m]] = me
		}
		peer := Peer{m.Addr, m.PublicKey, NoRank, me.tickets[m]}
		if m.Job == me.Job {
			peer.Rank = m.rank
		}
		meeting.Peers = append(meeting.Peers, peer)
	}
	return meeting
}

// Vouch returns nil if a ticket was made for the site that asks, and its bearer may read the version now.
func (t *Tracker) Vouch(ctx context.Context, version core.VersionID, handle core.Handle, ticket string) error {
	t.mu.Lock()
	var mayRead func(context.Context) error
	if s := t.swarms[version]; s != nil && s.members[handle] != nil && s.members[handle].guests[ticket] != nil {
		mayRead = s.members[handle].guests[ticket].MayRead
	}
	t.mu.Unlock()
	if mayRead == nil {
		return fault.New(fault.Permission, "the ticket is not for this file and site")
	}
	return mayRead(ctx)
}

// Leave follows the closing of any handle.
func (t *Tracker) Leave(version core.VersionID, handle core.Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarms[version]
	if s == nil || s.members[handle] == nil {
		return
	}
	me := s.members[handle]
	for host, ticket := range me.tickets {
		delete(host.guests, ticket)
	}
	for _, guest := range me.guests {
		delete(guest.tickets, me)
	}
	delete(s.members, handle)
	colleagues := false
	for _, m := range s.members {
		colleagues = colleagues || m.Job == me.Job
	}
	if !colleagues {
		delete(s.finished, me.Job)
	}
	if len(s.members) == 0 {
		delete(t.swarms, version)
	}
}
