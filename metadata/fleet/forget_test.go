package fleet

import (
	"testing"
	"time"
)

func TestAStripeOutlivesAForgottenMember(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		stored := w.upload(3, file(2))
		d, err := w.draft(2, 0)
		w.must(err)
		defer d.Release()
		_, err = w.send(d, 0)
		w.must(err)

		gone := w.desks[0]
		gone.leave()
		w.must(w.Forget(gone.id))
		w.locked(func() { clear(gone.disk) })
		for n := 1; n <= 3; n++ {
			_, err = w.send(d, n)
			w.must(err)
		}
		w.pass(time.Minute)
		w.wantReplicas(stored, 2)
	})
}
