package pace

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestMeterCountsOverlapsOnceAndIdleTimeNever(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Meter
		for _, step := range []func(){m.Begin, m.Begin, func() { m.End(1) }, func() { m.End(2) }, m.Begin, func() { m.End(4) }} {
			step()
			time.Sleep(time.Second)
		}
		if m.Bytes != 7 || m.Busy != 4*time.Second {
			t.Errorf("%d bytes in %v, want 7 in 4s", m.Bytes, m.Busy)
		}
	})
}
