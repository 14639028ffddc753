package fleet

import (
	"testing"
	"time"
)

func TestSixOfTenAreOffForANight(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(10)
		const files, chunks = 10, 4
		for range files {
			w.upload(chunks, durableFile(3))
		}
		held := func(desks []*desk) (n int) {
			for _, d := range desks {
				n += len(d.ids())
			}
			return n
		}
		off, on := w.desks[:6], w.desks[6:]
		before := held(on)
		for _, d := range off {
			d.leave()
		}
		orphaned := w.Status().ChunksUnavailable
		w.pass(grace - time.Second)
		w.wantOrders("copy", 0)
		w.wantOrders("restore", 0)

		w.pass(8 * time.Hour)
		w.wantShort(0, 0)
		w.wantOrders("restore", orphaned)
		w.wantOrders("copy", 3*files*chunks-before-orphaned)

		w.locked(func() { w.orders = nil })
		for _, d := range off {
			d.join()
		}
		w.pass(time.Hour)
		w.wantShort(0, 0)
		w.wantOrders("copy", 0)
		if got := held(w.desks); got != 3*files*chunks {
			t.Errorf("in the morning there are %d replicas, want %d", got, 3*files*chunks)
		}
	})
}
