package stage

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const (
	// chiefs is how many of the fastest peers are drawn from at once. One more is explored.
	chiefs = 4
	// unchokes is how often in a file a peer that was passed over is measured again.
	unchokes = 16
	// The store is asked for as many blocks at once as it gives in storeLead, within these bounds.
	storeLead                = 100 * time.Millisecond
	leastAhead, mostAhead    = 2, 32
	mostInMemory, leastStore = 256 * core.MiB, 1e6
	// Peers are judged against the store over judgeEvery, and are first given headStart to say what they have.
	judgeEvery, headStart = time.Second, 300 * time.Millisecond
	peerRest              = 3 * time.Second
	tickEvery             = 50 * time.Millisecond
)

// fetch is the getting of one share's missing blocks. One goroutine owns it; the others send it events.
type fetch struct {
	*share
	work    context.Context
	events  chan func()
	workers sync.WaitGroup
	err     error

	store source
	peers map[string]*peer
	// flying counts the requests for each block, offered the peers that have it, and counted tells that it has come.
	flying, offered []int
	counted         []bool
	wanting         int
	fromStore       map[blockID]bool
	// primary is what is left of the site's own part; strays is every block, shuffled.
	primary, strays []blockID
	// parts is the order in which the site takes them from its peers.
	parts []int
	ready time.Time

	// While slow, peers give less than the store would. Once helping, the site fetches whatever no peer has.
	slow, helping bool
	judged        time.Time
	fromPeers     core.Bytes
	sinceUnchoke  int
}

func (sh *share) fetch(ctx context.Context) error {
	count := len(sh.blocks.has)
	f := &fetch{
		share: sh, events: make(chan func()), peers: map[string]*peer{}, fromStore: map[blockID]bool{}, judged: time.Now(),
		flying: make([]int, count), offered: make([]int, count), counted: make([]bool, count),
		parts: rand.Perm(sh.site.Sites), helping: count <= leastAhead || sh.site.Sites == 1,
	}
	for _, i := range rand.Perm(count) {
		f.strays, f.counted[i] = append(f.strays, blockID(i)), sh.blocks.holds(blockID(i))
	}
	f.wanting = sh.blocks.missing()
	sh.blocks.inUse.Store(true)
	sh.done.Store(f.wanting == 0)
	sh.attend()
	work, stop := context.WithCancel(ctx)
	f.work = work
	defer func() {
		stop()
		f.workers.Wait()
		for _, p := range f.peers {
			p.transport.CloseIdleConnections()
		}
	}()
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	for f.err == nil && f.wanting > 0 {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case meeting := <-sh.meetings:
			f.meet(meeting)
		case event := <-f.events:
			event()
		case <-tick.C:
			f.judge()
		}
		f.askPeers()
		f.askStore()
	}
	sh.done.Store(f.err == nil)
	return f.err
}

func (f *fetch) send(event func()) {
	select {
	case f.events <- event:
	case <-f.work.Done():
	}
}

func (f *fetch) partOf(i blockID) int {
	return int(int64(i) * int64(len(f.parts)) / int64(len(f.counted)))
}

func (f *fetch) meet(meeting *wire.Meeting) {
	if f.ready.IsZero() {
		f.ready = time.Now()
		if len(meeting.GetPeers()) > 0 {
			f.ready = f.ready.Add(headStart)
		}
		for i := range blockID(len(f.counted)) {
			if f.partOf(i) == int(meeting.GetRank()) {
				f.primary = append(f.primary, i)
			}
		}
	}
	for _, described := range meeting.GetPeers() {
		if f.peers[described.GetTicket()] == nil {
			f.peers[described.GetTicket()] = newPeer(described)
		}
		if p := f.peers[described.GetTicket()]; !p.listening && !p.liar && time.Now().After(p.rests) {
			f.listenTo(p)
		}
	}
}

func (f *fetch) listenTo(p *peer) {
	ctx, hangUp := context.WithCancel(f.work)
	p.listening, p.hangUp, p.offers = true, hangUp, make([][]blockID, len(f.parts))
	f.workers.Go(func() {
		defer hangUp()
		p.listen(ctx, f.version, len(f.counted), func(batch []blockID) {
			f.send(func() {
				for _, i := range batch {
					if int(i) < len(f.counted) && p.offers != nil && (!f.site.Unoptimistic || p.GetRank() == noRank || int(p.GetRank()) == f.partOf(i)) {
						f.offer(p, i)
					}
				}
			})
		})
		f.send(func() {
			f.drop(p)
			p.listening = false
		})
	})
}

func (f *fetch) offer(p *peer, i blockID) {
	p.offers[f.partOf(i)] = append(p.offers[f.partOf(i)], i)
	f.offered[i]++
}

// drop forgets what a peer has. It is listened to afresh after a rest.
func (f *fetch) drop(p *peer) {
	p.hangUp()
	for _, part := range p.offers {
		for _, i := range part {
			f.offered[i]--
			f.reconsider(i)
		}
	}
	p.offers, p.rests = nil, time.Now().Add(peerRest)
}

// reconsider lets the store see a block again that it has passed over.
func (f *fetch) reconsider(i blockID) {
	if !f.counted[i] {
		f.strays = append(f.strays, i)
	}
}

// next takes the peer's first offer that nobody has been asked for.
func (f *fetch) next(p *peer) (blockID, bool) {
	for _, part := range f.parts {
		for k := 0; p.offers != nil && k < len(p.offers[part]); k++ {
			if offers, i := p.offers[part], p.offers[part][k]; f.counted[i] || f.flying[i] == 0 {
				offers[k] = offers[0]
				p.offers[part], k = offers[1:], k-1
				f.offered[i]--
				if !f.counted[i] {
					return i, true
				}
			}
		}
	}
	return 0, false
}

// askPeers is the paper's download algorithm, with several chiefs.
func (f *fetch) askPeers() {
	peers := slices.SortedFunc(maps.Values(f.peers), func(a, b *peer) int { return cmp.Compare(b.rate, a.rate) })
	unchoke := f.sinceUnchoke > len(f.counted)/unchokes
	drawing, exploring := 0, 0
	for _, k := range rand.Perm(len(peers)) {
		if unchoke && peers[k].busy == 0 && peers[k].offers != nil {
			peers[k].taken, f.sinceUnchoke, unchoke = 0, 0, false
		}
	}
	for _, p := range peers {
		// All are explored at once until there are enough chiefs.
		may := drawing < chiefs || (p.exploring() && exploring == 0)
		for may && p.busy < peerStreams {
			i, found := f.next(p)
			may = found
			if found {
				f.start(&p.source, p, i)
			}
		}
		if p.busy > 0 && drawing >= chiefs {
			exploring++
		} else if p.busy > 0 {
			drawing++
		}
	}
}

// judge compares what peers have lately given with what the store would have.
func (f *fetch) judge() {
	if elapsed := time.Since(f.judged); elapsed >= judgeEvery*time.Duration(f.blocks.step/core.MiB) {
		wasSlow := f.slow
		f.slow = float64(f.fromPeers)/elapsed.Seconds() < cmp.Or(f.store.rate, leastStore)
		f.helping, f.judged, f.fromPeers = f.helping || (f.slow && len(f.primary) == 0), time.Now(), 0
		if f.slow && (!wasSlow || len(f.strays) == 0) {
			f.strays = f.strays[:0]
			for _, i := range rand.Perm(len(f.counted)) {
				f.reconsider(blockID(i))
			}
		}
	}
}

// askStore fetches the site's own part. It is also the fallback for peers that are late, slow, dead or lying.
func (f *fetch) askStore() {
	step := f.blocks.step
	ahead := leastAhead + int(f.store.rate*float64(max(1, f.store.busy))*storeLead.Seconds()/float64(step))
	for !f.ready.IsZero() && time.Now().After(f.ready) && f.store.busy < min(ahead, mostAhead, int(mostInMemory/step)) {
		var i blockID
		grab := false
		switch {
		case len(f.primary) > 0:
			i, f.primary = f.primary[0], f.primary[1:]
		case f.helping && len(f.strays) > 0:
			i, f.strays, grab = f.strays[len(f.strays)-1], f.strays[:len(f.strays)-1], f.slow
		default:
			return
		}
		if !f.counted[i] && !f.fromStore[i] && (grab || f.flying[i]+f.offered[i] == 0) {
			f.fromStore[i] = true
			f.start(&f.store, nil, i)
		}
	}
}

// start fetches a block from p, or with nil from the store, whose bytes the client has checked.
func (f *fetch) start(from *source, p *peer, i blockID) {
	from.busy++
	f.flying[i]++
	f.workers.Go(func() {
		data, began := make([]byte, f.blocks.length(i)), time.Now()
		var digest []byte
		var failed, fatal error
		if p == nil {
			_, fatal = f.readStore(data, i)
			if errors.Is(fatal, io.EOF) {
				fatal = nil
			}
		} else {
			ctx, cancel := context.WithTimeout(f.work, blockPatience(f.blocks))
			defer cancel()
			failed = p.read(ctx, f.version, i, data)
		}
		took, good := time.Since(began), false
		if p != nil && failed == nil {
			var reply *wire.DigestReply
			reply, fatal = f.server.Files.Digest(f.work, &wire.DigestRequest{Handle: f.server.Handle, Block: int64(i)})
			digest, fatal = append([]byte{}, reply.GetSha256()...), wire.FromStatus(fatal)
		}
		if failed == nil && fatal == nil {
			good, fatal = f.blocks.put(i, data, digest)
		}
		f.send(func() {
			from.busy--
			f.flying[i]--
			f.err = fatal
			if good {
				from.note(len(data), took)
				f.arrive(i, p != nil)
			} else if p != nil && fatal == nil {
				f.fail(p, i, failed == nil)
			}
		})
	})
}

// readStore ends with the fetch, though the file stays open for longer.
func (f *fetch) readStore(data []byte, i blockID) (int, error) {
	defer context.AfterFunc(f.work, func() {
		if f.blocks.missing() > 0 {
			f.stop()
		}
	})()
	return f.file.ReadAt(data, f.blocks.offset(i))
}

func (f *fetch) arrive(i blockID, fromPeer bool) {
	length := f.blocks.length(i)
	if !f.counted[i] {
		f.counted[i], f.wanting = true, f.wanting-1
	}
	f.site.count(func(r *Report) {
		if fromPeer {
			r.PeerBytes, f.fromPeers, f.sinceUnchoke = r.PeerBytes+length, f.fromPeers+length, f.sinceUnchoke+1
		} else {
			r.StoreBytes += length
		}
	})
}

func (f *fetch) fail(p *peer, i blockID, lied bool) {
	p.liar = p.liar || lied
	if lied {
		f.site.count(func(r *Report) { r.BadBlocks++ })
	}
	f.drop(p)
	f.reconsider(i)
}
