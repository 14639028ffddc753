package fleet

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestRetiredVersionsWithBadObjectsDoNotKeepEachOther(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(0)
		longer := w.describe(2)
		shorter := core.Version{ID: w.nextID(earlierEra()), Size: chunkSize, Chunks: longer.Chunks[:1]}
		retired := VersionTerms{Role: RoleSpare, Retired: true, Replicas: 2, Loss: core.Loss{Durable: core.Missing}, Flawed: &core.DurableCopy{Object: "object"}}
		w.Put(shorter, retired)
		w.Put(longer, file(2))
		if !w.DurableCopyNeeded(shorter.ID) {
			t.Error("what is left of the object is of use to the file, and was given up")
		}
		w.Amend(longer.ID, retired)
		if w.DurableCopyNeeded(shorter.ID) || w.DurableCopyNeeded(longer.ID) || w.Counts().Backlog > 0 {
			t.Errorf("they are kept, or wait for a flush: %+v", w.Counts())
		}
	})
}
