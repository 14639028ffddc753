package fleet

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// A benefactor may store a chunk, restart before it answers, and list the chunk
// before the writer reports the failure.
func TestFailedWriteDoesNotCountThoughAnInventoryNamedIt(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		d, err := w.draft(2, 0)
		w.must(err)
		id, targets, err := d.Place(core.FrontEnd(), core.Chunk{Length: chunkSize})
		w.must(err)
		steady, restarted := w.desk(targets[0].Node), w.desk(targets[1].Node)
		steady.write(id, true)
		restarted.write(id, true)
		restarted.leave()
		restarted.join()

		c, more, err := d.Stored(core.FrontEnd(), id, []core.NodeID{steady.id}, []core.Failure{{Node: restarted.id, Err: errOffline()}})
		w.must(err)
		for _, h := range more {
			w.desk(h.Node).write(id, true)
			_, _, err = d.Stored(core.FrontEnd(), id, []core.NodeID{h.Node}, nil)
			w.must(err)
		}
		v := core.Version{ID: w.nextID(thisEra()), Size: chunkSize, Chunks: []core.Chunk{c}}
		w.must(d.AwaitSafe(w.t.Context(), v.Chunks))
		w.Put(v, file(2))
		d.Release()
		w.pass(time.Hour)
		w.wantReplicas(v, 2)
	})
}

func TestAwaitSafeMakesUpForAHolderThatLeft(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		d, err := w.draft(3, 0)
		w.must(err)
		c, err := w.send(d, 0)
		w.must(err)
		chunks := []core.Chunk{c}
		w.holders(c)[0].leave()
		if len(d.Safe(chunks)) != 0 {
			w.t.Error("a chunk with one replica online counts as safe")
		}
		w.must(d.AwaitSafe(w.t.Context(), chunks))
		w.wantReplicas(core.Version{Chunks: chunks}, 3)
		for _, holder := range w.holders(c)[1:] {
			if holder.connection != nil {
				holder.leave()
			}
		}
		if d.AwaitSafe(w.t.Context(), chunks) == nil {
			w.t.Error("AwaitSafe succeeded with fewer than two benefactors online")
		}
	})
}
