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
	// maxSuppliers is how many of the fastest peers are fetched from at once. One
	// more is tried, to measure its speed.
	maxSuppliers = 4
	// remeasuresPerFile is how often during a file an unused peer is measured again.
	remeasuresPerFile = 16
	// The store is asked for as many blocks at once as it can send in storeLead,
	// from leastAhead to mostAhead and within mostInMemory. leastStore is the speed
	// in bytes a second assumed of it until it is measured.
	storeLead                = 100 * time.Millisecond
	leastAhead, mostAhead    = 2, 32
	mostInMemory, leastStore = 256 * core.MiB, 1e6
	// Peers' speed is compared with the store's every compareEvery. At first they
	// get headStart to say what they have, before the store is asked.
	compareEvery, headStart = time.Second, 300 * time.Millisecond
	peerRetry               = 3 * time.Second
	tickEvery               = 50 * time.Millisecond
)

// fetch gets one share's missing blocks. One goroutine owns it; the others send it events.
type fetch struct {
	*share
	work    context.Context
	events  chan func()
	workers sync.WaitGroup
	err     error

	store source
	peers map[string]*peer
	// For each block, inFlight counts the requests under way, offered counts the
	// peers that have it, and received is true once it has come.
	inFlight, offered []int
	received          []bool
	remaining         int
	fromStore         map[blockID]bool
	// ownPart is what is left of the part that this site takes from the store.
	// fallback lists, shuffled, the other blocks that the store may be asked for.
	ownPart, fallback []blockID
	// parts is the order in which the site takes them from its peers.
	parts []int
	ready time.Time

	// slow is set while peers give less than the store would. Once useFallback is
	// set, the store is asked for any block that no peer has.
	slow, useFallback bool
	compared          time.Time
	fromPeers         core.Bytes
	sinceRemeasure    int
}

func (sh *share) fetch(ctx context.Context) error {
	count := len(sh.blocks.has)
	f := &fetch{
		share: sh, events: make(chan func()), peers: map[string]*peer{}, fromStore: map[blockID]bool{}, compared: time.Now(),
		inFlight: make([]int, count), offered: make([]int, count), received: make([]bool, count),
		parts: rand.Perm(sh.site.Sites), useFallback: count <= leastAhead || sh.site.Sites == 1,
	}
	for _, i := range rand.Perm(count) {
		f.fallback, f.received[i] = append(f.fallback, blockID(i)), sh.blocks.holds(blockID(i))
	}
	f.remaining = sh.blocks.missing()
	sh.blocks.inUse.Store(true)
	sh.done.Store(f.remaining == 0)
	sh.announce()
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
	for f.err == nil && f.remaining > 0 {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case meeting := <-sh.meetings:
			f.meet(meeting)
		case event := <-f.events:
			event()
		case <-tick.C:
			f.compareSpeeds()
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
	return int(int64(i) * int64(len(f.parts)) / int64(len(f.received)))
}

func (f *fetch) meet(meeting *wire.Meeting) {
	if f.ready.IsZero() {
		f.ready = time.Now()
		if len(meeting.GetPeers()) > 0 {
			f.ready = f.ready.Add(headStart)
		}
		for i := range blockID(len(f.received)) {
			if f.partOf(i) == int(meeting.GetRank()) {
				f.ownPart = append(f.ownPart, i)
			}
		}
	}
	for _, described := range meeting.GetPeers() {
		if f.peers[described.GetTicket()] == nil {
			f.peers[described.GetTicket()] = newPeer(described)
		}
		if p := f.peers[described.GetTicket()]; !p.listening && !p.sentBadBlock && time.Now().After(p.retryAt) {
			f.listenTo(p)
		}
	}
}

func (f *fetch) listenTo(p *peer) {
	ctx, hangUp := context.WithCancel(f.work)
	p.listening, p.hangUp, p.offers = true, hangUp, make([][]blockID, len(f.parts))
	f.workers.Go(func() {
		defer hangUp()
		p.listen(ctx, f.version, len(f.received), func(batch []blockID) {
			f.send(func() {
				for _, i := range batch {
					if int(i) < len(f.received) && p.offers != nil && (!f.site.Unoptimistic || p.GetRank() == noRank || int(p.GetRank()) == f.partOf(i)) {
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

// drop forgets what a peer has offered. It is listened to again after peerRetry.
func (f *fetch) drop(p *peer) {
	p.hangUp()
	for _, part := range p.offers {
		for _, i := range part {
			f.offered[i]--
			f.reconsider(i)
		}
	}
	p.offers, p.retryAt = nil, time.Now().Add(peerRetry)
}

// reconsider makes a block that is still missing a candidate for the store again.
func (f *fetch) reconsider(i blockID) {
	if !f.received[i] {
		f.fallback = append(f.fallback, i)
	}
}

// next takes the peer's first offer that nobody has been asked for.
func (f *fetch) next(p *peer) (blockID, bool) {
	for _, part := range f.parts {
		for k := 0; p.offers != nil && k < len(p.offers[part]); k++ {
			if offers, i := p.offers[part], p.offers[part][k]; f.received[i] || f.inFlight[i] == 0 {
				offers[k] = offers[0]
				p.offers[part], k = offers[1:], k-1
				f.offered[i]--
				if !f.received[i] {
					return i, true
				}
			}
		}
	}
	return 0, false
}

// askPeers requests blocks from the fastest peers, and from one more to measure it.
// This is Cabinet's download algorithm, with several suppliers in place of one.
func (f *fetch) askPeers() {
	peers := slices.SortedFunc(maps.Values(f.peers), func(a, b *peer) int { return cmp.Compare(b.rate, a.rate) })
	remeasure := f.sinceRemeasure > len(f.received)/remeasuresPerFile
	suppliers, exploring := 0, 0
	for _, k := range rand.Perm(len(peers)) {
		if remeasure && peers[k].busy == 0 && peers[k].offers != nil {
			peers[k].taken, f.sinceRemeasure, remeasure = 0, 0, false
		}
	}
	for _, p := range peers {
		// All peers are tried at once until there are enough suppliers.
		may := suppliers < maxSuppliers || (p.exploring() && exploring == 0)
		for may && p.busy < peerStreams {
			i, found := f.next(p)
			may = found
			if found {
				f.start(&p.source, p, i)
			}
		}
		if p.busy > 0 && suppliers >= maxSuppliers {
			exploring++
		} else if p.busy > 0 {
			suppliers++
		}
	}
}

// compareSpeeds compares what peers have lately given with what the store would have.
func (f *fetch) compareSpeeds() {
	if elapsed := time.Since(f.compared); elapsed >= compareEvery*time.Duration(f.blocks.step/core.MiB) {
		wasSlow := f.slow
		f.slow = float64(f.fromPeers)/elapsed.Seconds() < cmp.Or(f.store.rate, leastStore)
		f.useFallback, f.compared, f.fromPeers = f.useFallback || (f.slow && len(f.ownPart) == 0), time.Now(), 0
		if f.slow && (!wasSlow || len(f.fallback) == 0) {
			f.fallback = f.fallback[:0]
			for _, i := range rand.Perm(len(f.received)) {
				f.reconsider(blockID(i))
			}
		}
	}
}

// askStore requests the site's own part, and the blocks for which peers are late, slow, dead or wrong.
func (f *fetch) askStore() {
	step := f.blocks.step
	ahead := leastAhead + int(f.store.rate*float64(max(1, f.store.busy))*storeLead.Seconds()/float64(step))
	for !f.ready.IsZero() && time.Now().After(f.ready) && f.store.busy < min(ahead, mostAhead, int(mostInMemory/step)) {
		var i blockID
		evenIfOffered := false
		switch {
		case len(f.ownPart) > 0:
			i, f.ownPart = f.ownPart[0], f.ownPart[1:]
		case f.useFallback && len(f.fallback) > 0:
			i, f.fallback, evenIfOffered = f.fallback[len(f.fallback)-1], f.fallback[:len(f.fallback)-1], f.slow
		default:
			return
		}
		if !f.received[i] && !f.fromStore[i] && (evenIfOffered || f.inFlight[i]+f.offered[i] == 0) {
			f.fromStore[i] = true
			f.start(&f.store, nil, i)
		}
	}
}

// start fetches a block from p, or from the store if p is nil. Only a peer's
// block needs checking: the client library has checked the store's.
func (f *fetch) start(from *source, p *peer, i blockID) {
	from.busy++
	f.inFlight[i]++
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
			ctx, cancel := context.WithTimeout(f.work, blockTimeout(f.blocks))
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
			f.inFlight[i]--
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

// readStore reads a block from the store. If the fetch is abandoned it closes
// the share, which is the only way to end the read.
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
	if !f.received[i] {
		f.received[i], f.remaining = true, f.remaining-1
	}
	f.site.count(func(r *Report) {
		if fromPeer {
			r.PeerBytes, f.fromPeers, f.sinceRemeasure = r.PeerBytes+length, f.fromPeers+length, f.sinceRemeasure+1
		} else {
			r.StoreBytes += length
		}
	})
}

func (f *fetch) fail(p *peer, i blockID, badBlock bool) {
	p.sentBadBlock = p.sentBadBlock || badBlock
	if badBlock {
		f.site.count(func(r *Report) { r.BadBlocks++ })
	}
	f.drop(p)
	f.reconsider(i)
}
