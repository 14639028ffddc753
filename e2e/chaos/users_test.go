package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/textproto"
	"os"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	writers, readers = 3, 2
	namesEach        = 8
	largestWrite     = 3 * chunkSize
	longestRest      = 80 * time.Millisecond
)

type outcome string

const (
	done    outcome = "done"
	refused outcome = "refused"
	unknown outcome = "cut short"
)

// user runs operations one after another, and judges each by the model.
type user struct {
	*run
	random  *rand.Rand
	session *client
}

func (r *run) newUser(number int) *user {
	return &user{run: r, random: rand.New(rand.NewPCG(r.seed, uint64(number)+1))}
}

func (u *user) repeat(ctx context.Context, step func()) {
	defer u.hangUp()
	for ctx.Err() == nil {
		step()
		time.Sleep(time.Duration(u.random.Int64N(int64(longestRest))))
	}
}

func (u *user) hangUp() {
	if u.session != nil {
		u.session.close()
		u.session = nil
	}
}

// attempt runs one operation. An outage must get a 4xx, in bounded time; any
// other refusal is a broken promise unless its code is excused.
func (u *user) attempt(kind, path string, excused int, operation func(*client) error) (outcome, error) {
	var err error
	if u.session == nil {
		if u.session, err = login(u.server.FTP, u.server.Password); err != nil {
			return refused, err
		}
	}
	result, began := done, time.Now()
	var reply *textproto.Error
	switch err = operation(u.session); {
	case errors.As(err, &reply):
		if result = refused; reply.Code/100 != 4 && reply.Code != excused {
			u.violated("%s of %s got %v", kind, path, err)
		}
	case errors.Is(err, os.ErrDeadlineExceeded):
		u.violated("%s of %s hung: %v", kind, path, err)
		fallthrough
	case err != nil:
		result = unknown
	}
	if err != nil {
		u.hangUp()
	}
	u.note("%s of %s: %s after %v (%v)", kind, path, result, time.Since(began).Round(time.Millisecond), err)
	u.count(u.operations, kind+", "+string(result))
	return result, err
}

// read returns the version that it saw, unless an outage kept it from seeing one.
func (u *user) read(f *file, direct bool) (*version, error) {
	kind, fetch := "RETR relayed", (*client).fetchRelayed
	if direct {
		kind, fetch = "RETR direct", (*client).fetchDirect
	}
	var got []block
	var absent bool
	end := f.watch()
	_, err := u.attempt(kind, f.path, 0, func(c *client) (err error) {
		got, err = fetch(c, f.path)
		if reply := new(textproto.Error); errors.As(err, &reply) && reply.Code == 550 {
			absent, err = true, nil
		}
		return err
	})
	allowed := end()
	if absent {
		if !slices.Contains(allowed, nil) {
			u.violated("%s of %s got 550; it holds one of %v", kind, f.path, allowed)
		}
		return nil, nil
	}
	i := slices.IndexFunc(allowed, func(v *version) bool { return v.explains(got, err == nil) })
	if i >= 0 {
		return allowed[i], err
	}
	if err == nil || slices.ContainsFunc(got, func(b block) bool { return len(b.data) > 0 }) {
		u.violated("%s of %s (error: %v) brought bytes that are none of %v", kind, f.path, err, allowed)
	}
	return nil, err
}

// resolve reads a name that nobody else is changing, and ends any doubt of it.
func (u *user) resolve(f *file, direct bool) error {
	v, err := u.read(f, direct)
	if err == nil {
		f.settle(v)
	}
	return err
}

// pick favours the first names, so that the last grow old and durable.
func (u *user) pick(files []*file) *file { return files[u.random.IntN(1+u.random.IntN(len(files)))] }

func (u *user) write(files []*file) {
	u.writing.RLock()
	defer u.writing.RUnlock()
	f, other := u.pick(files), u.pick(files)
	for _, name := range []*file{f, other} {
		if _, sure := name.known(); !sure && u.resolve(name, false) != nil {
			return
		}
	}
	old, _ := f.known()
	switch dice := u.random.IntN(10); {
	case old != nil && dice == 0:
		u.change("DELE", 0, func(c *client) error { return c.do("DELE " + f.path) }, f, nil)
	case old != nil && dice <= 2 && other != f:
		u.rename(f, other)
	case old != nil && dice <= 5 && len(old.content) < 2*largestWrite:
		more, excused := u.synthetic(), 0
		if f.interrupted {
			excused = 554 // it could be taken for a resume
		}
		v := &version{old.origin + " and " + more.origin, slices.Concat(old.content, more.content)}
		u.change("APPE", excused, func(c *client) error { return c.sendStream("APPE "+f.path, more.content) }, f, v)
	default:
		u.store(f)
	}
}

func (u *user) synthetic() *version {
	seed, size := u.random.Uint64(), u.random.IntN(1+u.random.IntN(largestWrite))
	if u.random.IntN(2) == 0 {
		size = u.random.IntN(4) * chunkSize
	}
	content, _ := io.ReadAll(testbed.Synthetic(seed, core.Bytes(size))) // it cannot fail
	return &version{fmt.Sprintf("%x", seed), content}
}

func (u *user) store(f *file) {
	v := u.synthetic()
	kind, send := "STOR stream", func(c *client) error { return c.sendStream("STOR "+f.path, v.content) }
	if verb := []string{"", "PASV", "SPAS"}[u.random.IntN(3)]; verb != "" {
		kind, send = "STOR MODE E "+verb, func(c *client) error { return c.sendBlocks(verb, f.path, v.content) }
	}
	f.interrupted = u.change(kind, 0, send, f, v) != done
}

// change runs an operation that is to leave v under f. A refusal must leave the name as it was.
func (u *user) change(kind string, excused int, operation func(*client) error, f *file, v *version) outcome {
	old, _ := f.known()
	f.propose(v)
	result, _ := u.attempt(kind, f.path, excused, operation)
	switch result {
	case done:
		f.settle(v)
	case refused:
		f.settle(old)
	case unknown:
	}
	return result
}

func (u *user) rename(from, to *file) {
	moved, _ := from.known()
	replaced, _ := to.known()
	from.propose(nil)
	switch u.change("rename", 0, func(c *client) error { return c.do("RNFR "+from.path, "RNTO "+to.path) }, to, moved) {
	case done:
		from.settle(nil)
	case refused:
		from.settle(moved)
	case unknown:
		// Either way, but not half of each: the file must be under one of the names.
		for deadline := time.Now().Add(testbed.Patience); u.resolve(from, false) != nil; time.Sleep(longestRest) {
			if time.Now().After(deadline) || u.Context().Err() != nil {
				return
			}
		}
		if left, _ := from.known(); left == nil {
			to.settle(moved)
		} else {
			to.settle(replaced)
		}
	}
}
