// Package tracker tells the sites that stage one version of each other, and
// checks the tickets with which they ask each other for blocks. Its state is in
// memory only. It touches no file data.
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
	// mostPeers bounds the peers that one site is told of. Those of its own job come first.
	mostPeers = 64
	// silence is how long a site that says nothing is still listed.
	silence = 20 * time.Second
	// NoRank is the rank of a site that has no part of its own to fetch, or is of another job.
	NoRank = -1
)

// Hello is what a site says of itself in each call to Meet.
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

// Peer is another site, with the ticket that it will accept.
type Peer struct {
	Addr      netip.AddrPort
	PublicKey []byte
	Rank      int
	Ticket    string
}

// Meeting is Meet's reply. Rank numbers the part that the site fetches from the store.
type Meeting struct {
	Rank  int
	Peers []Peer
	// Over is true once all the job's sites have finished.
	Over bool
}

type member struct {
	Hello
	rank int
	// ringKey is a random place on a ring, so that each site is told of different peers.
	ringKey string
	heard   time.Time
	tickets map[*member]string
	// guests holds the sites that may ask this one, by their tickets.
	guests map[string]*member
}

type swarm struct {
	members map[core.Handle]*member
	// finished counts each job's sites that have finished, including those that have left.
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
		me = &member{rank: s.freeRank(hello), ringKey: rand.Text(), tickets: map[*member]string{}, guests: map[string]*member{}}
		s.members[handle] = me
	}
	if hello.Done && !me.Done && hello.Job != "" {
		s.finished[hello.Job]++
	}
	me.Hello, me.heard = hello, time.Now()
	return s.meeting(me), nil
}

func (m *member) present() bool { return time.Since(m.heard) < silence }

// freeRank returns the lowest rank that no present site of the job has.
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
		if m.ringKey < me.ringKey {
			d++
		}
		return d
	}
	slices.SortFunc(others, func(a, b *member) int { return cmp.Or(distance(a)-distance(b), cmp.Compare(a.ringKey, b.ringKey)) })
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

// Leave forgets the site that had a handle, if there is one.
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
	jobHasMembers := false
	for _, m := range s.members {
		jobHasMembers = jobHasMembers || m.Job == me.Job
	}
	if !jobHasMembers {
		delete(s.finished, me.Job)
	}
	if len(s.members) == 0 {
		delete(t.swarms, version)
	}
}
