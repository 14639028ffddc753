package chaos

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// target is what a fault takes for itself during a round.
type target int

const (
	anyDesktop target = iota
	theVictim
	theServer
	theTier
	theOrigin
)

type kind struct {
	name   string
	target target
	// when, if not nil, reports whether it may be struck now.
	when   func(*run) bool
	strike func(r *run, d *desktop, random *rand.Rand) (heal func())
}

var kinds = []kind{
	{"server killed", theServer, nil, func(r *run, _ *desktop, _ *rand.Rand) func() { r.server.Kill(); return r.server.Start }},
	{"second server started", theServer, nil, startCopy},
	{"policy changed", theServer, nil, changePolicy},
	{"benefactor killed", anyDesktop, nil, func(_ *run, d *desktop, _ *rand.Rand) func() { d.Kill(); return func() { d.start() } }},
	{"benefactor frozen", anyDesktop, nil, func(_ *run, d *desktop, _ *rand.Rand) func() { d.Freeze(); return d.Thaw }},
	{"benefactor filled", anyDesktop, nil, func(r *run, d *desktop, _ *rand.Rand) func() { r.tierNeeded = true; return d.fill() }},
	{"benefactor cut off", anyDesktop, nil, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.uplink, d.downlink) }},
	{"benefactor cut off from the server", anyDesktop, nil, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.uplink) }},
	{"benefactor's chunk port cut off", anyDesktop, nil, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.downlink) }},
	{"benefactor wiped", theVictim, (*run).mayHarmDesktop, func(_ *run, d *desktop, _ *rand.Rand) func() { d.wipe(); return d.replace }},
	{"benefactor corrupted", theVictim, (*run).mayHarmDesktop, corrupt},
	{"S3 refuses or loses its answers", theTier, (*run).hasBucket, func(r *run, _ *desktop, random *rand.Rand) func() {
		return r.tier.inject([]testbed.Fault{refuse, loseAnswer}[random.IntN(2)])
	}},
	{"S3 sends wrong bytes", theTier, (*run).hasBucket, func(r *run, _ *desktop, _ *rand.Rand) func() { return r.tier.inject(garble) }},
	{"tier unmounted", theTier, (*run).hasFolder, unmountTier},
	{"tier put back to an older copy", theTier, (*run).mayHarmTier, putTierBack},
	{"tier rotten", theTier, (*run).mayHarmTier, rotTier},
	{"drill beside the server", theTier, nil, drill},
	{"origin refuses", theOrigin, nil, failOrigin},
}

// unplug ends with the held bytes arriving late, or with their connections gone.
func unplug(random *rand.Rand, cables ...*testbed.Cable) (heal func()) {
	var plugs []func()
	for _, c := range cables {
		plugs = append(plugs, c.Unplug())
	}
	return func() {
		for i, plug := range plugs {
			if random.IntN(2) == 0 {
				cables[i].Reset()
			}
			plug()
		}
	}
}

// corrupt damages about half of the replicas, and tells nobody.
func corrupt(r *run, d *desktop, random *rand.Rand) (heal func()) {
	for _, path := range d.chunks() {
		if err := damage(path, random); !errors.Is(err, fs.ErrNotExist) {
			r.Must(err)
		}
	}
	return func() {}
}

func damage(path string, random *rand.Rand) error {
	chunk, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer chunk.Close()
	info, err := chunk.Stat()
	if err != nil || info.Size() == 0 {
		return err
	}
	switch at := random.Int64N(info.Size()); random.IntN(8) {
	case 0:
		return os.Remove(path)
	case 1:
		return chunk.Truncate(at)
	case 2, 3:
		var b [1]byte
		if _, err = chunk.ReadAt(b[:], at); err == nil {
			_, err = chunk.WriteAt([]byte{b[0] ^ 1<<random.IntN(8)}, at)
		}
	}
	return err
}
