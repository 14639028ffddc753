package chaos

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	mostAtOnce = 5
	// Most rounds are brief. One in longEvery outlasts offlineAfter and grace.
	briefRound, longRound = 400 * time.Millisecond, offlineAfter + grace + 500*time.Millisecond
	longEvery             = 16
)

// target is what a fault takes for itself during a round.
type target int

const (
	anyDesktop target = iota
	// theVictim is the one desktop whose data may be destroyed until the next audit.
	theVictim
	theServer
	theBucket
)

type kind struct {
	name   string
	target target
	strike func(r *run, d *desktop, random *rand.Rand) (heal func())
}

var kinds = []kind{
	{"server killed", theServer, func(r *run, _ *desktop, _ *rand.Rand) func() { r.server.Kill(); return r.server.Start }},
	{"benefactor killed", anyDesktop, func(_ *run, d *desktop, _ *rand.Rand) func() { d.Kill(); return func() { d.start() } }},
	{"benefactor frozen", anyDesktop, func(_ *run, d *desktop, _ *rand.Rand) func() { d.Freeze(); return d.Thaw }},
	{"benefactor filled", anyDesktop, func(_ *run, d *desktop, _ *rand.Rand) func() { return d.fill() }},
	{"benefactor cut off", anyDesktop, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.uplink, d.downlink) }},
	{"benefactor cut off from the server", anyDesktop, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.uplink) }},
	{"benefactor's chunk port cut off", anyDesktop, func(_ *run, d *desktop, random *rand.Rand) func() { return unplug(random, d.downlink) }},
	{"benefactor wiped", theVictim, func(_ *run, d *desktop, _ *rand.Rand) func() { d.wipe(); return d.replace }},
	{"benefactor corrupted", theVictim, corrupt},
	{"S3 refuses or loses its answers", theBucket, func(r *run, _ *desktop, random *rand.Rand) func() {
		return r.failS3([]testbed.Fault{refuse, loseAnswer}[random.IntN(2)])
	}},
	{"S3 sends wrong bytes", theBucket, func(r *run, _ *desktop, _ *rand.Rand) func() { return r.failS3(garble) }},
}

// round strikes up to limit faults, lets them overlap, heals them, and returns how many.
func (r *run) round(limit int) int {
	type strike struct {
		kind    kind
		desktop *desktop
		heal    func()
	}
	var struck []strike
	for want := min(limit, 2+r.random.IntN(mostAtOnce-1)); len(struck) < want; {
		if len(r.deck) == 0 { // dealt like cards, so that a short run meets every kind
			r.deck = r.random.Perm(len(kinds))
		}
		next := strike{kind: kinds[r.deck[0]]}
		switch next.kind.target {
		case anyDesktop:
			free := slices.DeleteFunc(slices.Clone(r.desktops), func(d *desktop) bool {
				return slices.ContainsFunc(struck, func(s strike) bool { return s.desktop == d })
			})
			next.desktop = free[r.random.IntN(len(free))]
		case theVictim:
			next.desktop = r.victim
		default:
		}
		if slices.ContainsFunc(struck, func(s strike) bool {
			return s.desktop == next.desktop && (s.desktop != nil || s.kind.target == next.kind.target)
		}) {
			break
		}
		r.deck = r.deck[1:]
		r.pause(briefRound / 4)
		if next.desktop != nil {
			r.note("FAULT %s: %s", next.kind.name, next.desktop.name)
		} else {
			r.note("FAULT %s", next.kind.name)
		}
		// With dice of its own, so that what it finds does not change the schedule.
		next.heal = next.kind.strike(r, next.desktop, rand.New(rand.NewPCG(r.random.Uint64(), 0)))
		r.count(r.faults, next.kind.name)
		struck = append(struck, next)
	}
	if r.rounds++; r.rounds%longEvery == 2 {
		time.Sleep(longRound)
	}
	r.pause(briefRound)
	// The server first: a new benefactor cannot join without it.
	if i := slices.IndexFunc(struck, func(s strike) bool { return s.kind.target == theServer }); i > 0 {
		struck[0], struck[i] = struck[i], struck[0]
	}
	for _, s := range struck {
		s.heal()
		r.note("HEALED %s", s.kind.name)
	}
	r.pause(briefRound / 2)
	return len(struck)
}

func (r *run) pause(atMost time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(atMost)))) }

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

func (r *run) failS3(how testbed.Fault) (heal func()) {
	r.proxy.Inject(how)
	return func() { r.proxy.Inject(nil) }
}

func refuse(w http.ResponseWriter, r *http.Request, _ http.Handler) {
	testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
}

// loseAnswer lets the request take effect, and hangs up.
func loseAnswer(_ http.ResponseWriter, r *http.Request, pass http.Handler) {
	pass.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// garble cuts a file's bytes short, or flips one bit of them.
func garble(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	if r.Method != http.MethodGet || !strings.Contains(r.URL.Path, "/data/") {
		pass.ServeHTTP(w, r)
		return
	}
	testbed.Tamper(w, r, pass, func(body []byte) []byte {
		if len(body) == 0 || body[0]%2 == 0 {
			return body[:len(body)/2]
		}
		body[len(body)/2] ^= 1
		return body
	})
}
