package fleet

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
)

// checkInvariants holds each part to the invariants in its doc comment, as far as one moment shows them.
// The random run checks the others: Counts by a recount, and all that is left over at its end.
func (w *world) checkInvariants() {
	w.t.Helper()
	w.loop.Lock()
	defer w.loop.Unlock()
	w.checkMembers()
	w.checkDeletion()
	w.checkLocations()
	w.checkCache()
	w.checkJobs()
	w.require(w.clients.Reserved >= 0, "the reserved space is negative")
}

func (w *world) require(holds bool, otherwise string) {
	w.t.Helper()
	if !holds {
		w.t.Fatal(otherwise)
	}
}

func (w *world) checkMembers() {
	allKnown := true
	for _, n := range w.members.Nodes {
		allKnown = allKnown && n.Known
		w.require(n.Offline() || n.Connected, "an online node is not connected")
		w.require(slices.Contains(w.members.Online, n) != n.Offline(), "the list of online nodes is wrong")
		free := max(0, n.Report.Free-n.Incoming)
		if n.Emptying() {
			free = 0
		}
		w.require(n.Incoming >= 0 && n.Transfers >= 0 && n.Free == free, "a node's space or transfers do not add up")
	}
	w.require(allKnown == w.members.AllKnown(), "AllKnown is wrong")
}

func (w *world) checkDeletion() {
	for _, n := range w.members.Nodes {
		for id := range w.deletions.Queued(n) {
			w.require(n.Connected, "a replica is queued for a node that is not connected")
			c := w.index.Chunks[id]
			w.require(c == nil || !c.IsOn(n), "a replica that is queued for deletion counts")
		}
	}
}

func (w *world) checkLocations() {
	for id, v := range w.index.Versions {
		w.require(v.ID == id && (v.InUse() || v.Role < locations.Draft), "a version that nothing keeps is indexed")
		for _, c := range v.AllChunks() {
			w.require(w.index.Chunks[c.ID] == c && slices.Contains(c.Versions, v), "a version's chunk is not indexed as its own")
		}
	}
	replicas := 0
	for _, c := range w.index.Chunks {
		w.require(len(c.Versions) > 0, "a chunk of no version is indexed")
		for _, v := range c.Versions {
			w.require(w.index.Versions[v.ID] == v && slices.Contains(v.AllChunks(), c), "a chunk lists a version that does not have it")
		}
		for _, n := range c.Holders {
			_, held := w.index.HeldBy(n)[c]
			w.require(held && !w.index.IsDamaged(c, n), "a holder does not hold the chunk, or has a damaged replica")
			replicas++
		}
	}
	for _, n := range w.members.Nodes {
		replicas -= len(w.index.HeldBy(n))
	}
	w.require(replicas == 0, "a node holds a chunk that does not list it")
}

func (w *world) checkCache() {
	reduced := 0
	for _, c := range w.index.Chunks {
		if c.Residency != locations.Resident {
			reduced++
		}
		for _, v := range c.Versions {
			mustStay := v.Role == RoleFile && !v.Evictable() && v.Coding == nil
			w.require(!mustStay || c.Tally().Keep >= int(v.Replicas), "a chunk that is not evictable may lose replicas")
		}
	}
	w.require(reduced == w.index.Counts.ChunksReduced, "the count of reduced chunks is wrong")
}

// checkJobs covers repair and fetch, which both mark the chunks that they work on.
func (w *world) checkJobs() {
	busy, inLanes, unread := 0, w.repairs.Restores(), core.Bytes(0)
	for _, c := range w.index.Chunks {
		if c.Busy && w.index.Imported(c) == nil {
			busy++
		}
		if c.Unread {
			unread += c.Footprint()
		}
	}
	for _, n := range w.members.Nodes {
		inLanes += w.repairs.JobsOn(n)
	}
	running := w.repairs.Running
	w.require(busy <= running, "a chunk is busy with no job") // a job may outlast its chunk
	w.require(running <= inLanes && inLanes <= 2*running, "the lanes do not count the running jobs")
	w.require(unread == w.fetches.UnreadBytes(), "the space of unread chunks does not add up")
	for c := range w.repairs.Waits() {
		w.require(w.index.Chunks[c.ID] == c, "a client waits for a chunk that is gone")
	}
}
