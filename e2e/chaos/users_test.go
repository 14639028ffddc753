package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/textproto"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	writers, readers = 3, 2
	// auditor is the number of the user who acts for the test itself.
	auditor      = writers + readers
	namesEach    = 8
	largestWrite = 3 * chunkSize
	longestRest  = 80 * time.Millisecond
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
func (u *user) attempt(kind, name string, excused int, operation func(*client) error) (outcome, error) {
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
			u.violated("%s of %s got %v", kind, name, err)
		}
	case errors.Is(err, os.ErrDeadlineExceeded):
		u.violated("%s of %s hung: %v", kind, name, err)
		fallthrough
	case err != nil:
		result = unknown
	}
	if err != nil {
		u.hangUp()
	}
	u.note("%s of %s: %s after %v (%v)", kind, name, result, time.Since(began).Round(time.Millisecond), err)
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

func (u *user) browse() {
	u.reading.RLock()
	defer u.reading.RUnlock()
	_, _ = u.read(u.files[u.random.IntN(len(u.files))], u.random.IntN(2) == 0)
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
	switch dice := u.random.IntN(11); {
	case dice == 10:
		u.fetch(f)
	case old != nil && dice == 0:
		u.change("DELE", 0, func(c *client) error { return c.do("DELE " + f.path) }, f, nil)
	case old != nil && dice <= 2 && other != f:
		u.rename(f, other)
	case old != nil && dice <= 5 && len(old.content) < 2*largestWrite:
		more, excused := u.synthetic(), 0
		if f.interrupted {
			excused = 554 // it could be taken for a resume
		}
		v := &version{origin: old.origin + " and " + more.origin, content: slices.Concat(old.content, more.content)}
		u.change("APPE", excused, func(c *client) error { return c.sendStream("APPE "+f.path, more.content) }, f, v)
	default:
		u.store(f, u.synthetic())
	}
}

func (u *user) synthetic() *version {
	seed, size := u.random.Uint64(), u.random.IntN(1+u.random.IntN(largestWrite))
	if u.random.IntN(2) == 0 {
		size = u.random.IntN(4) * chunkSize
	}
	content, _ := io.ReadAll(testbed.Synthetic(seed, core.Bytes(size))) // it cannot fail
	return &version{origin: fmt.Sprintf("%x", seed), content: content}
}

// insist stores a file that is not empty, however often that takes. It is for the test's own goroutine.
func (u *user) insist(f *file) {
	v := u.synthetic()
	for len(v.content) == 0 {
		v = u.synthetic()
	}
	u.until(f.path+" is stored", func() error {
		if u.store(f, v); f.interrupted {
			return errors.New("it was not")
		}
		return nil
	})
}

// remove is for a time with no faults.
func (u *user) remove(f *file) {
	_, err := u.attempt("DELE", f.path, 0, func(c *client) error { return c.do("DELE " + f.path) })
	u.Must(err)
}

func (u *user) store(f *file, v *version) {
	v.secret = u.encrypts && path.Dir(f.path) == secretDir
	kind, send := "STOR stream", func(c *client) error { return c.sendStream("STOR "+f.path, v.content) }
	if verb := []string{"", "PASV", "SPAS"}[u.random.IntN(3)]; verb != "" {
		kind, send = "STOR MODE E "+verb, func(c *client) error { return c.sendBlocks(verb, f.path, v.content) }
	}
	f.interrupted = u.change(kind, 0, send, f, v) != done
}

// change runs an operation that is to leave v under f. A refusal must leave the
// name as it was, unless it says that only the name has not reached the durable tier.
func (u *user) change(kind string, excused int, operation func(*client) error, f *file, v *version) outcome {
	old, _ := f.known()
	f.propose(v)
	bare := u.unmounted.Load()
	result, err := u.attempt(kind, f.path, excused, operation)
	switch {
	case result == done, result == refused && strings.Contains(err.Error(), "the file is stored, but"):
		f.settle(v)
	case result == refused:
		f.settle(old)
	}
	pessimistic := path.Dir(f.path) == pessimisticDir && (kind == "APPE" || strings.HasPrefix(kind, "STOR"))
	if pessimistic && result == done && bare != nil && bare == u.unmounted.Load() {
		u.violated("%s of %s got 226 while the tier was unmounted", kind, f.path)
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
