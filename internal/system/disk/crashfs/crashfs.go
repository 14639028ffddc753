// Package crashfs is a disk.FS in memory, for tests, that keeps no more than
// POSIX promises: a power cut drops any part of what was not synced. It also
// fills up, and fails on request.
package crashfs

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// ErrPowerCut is what every call returns between a cut and Restart, and what
// files opened before the cut return for ever.
var ErrPowerCut = errors.New("the power is off")

// Op names a call that can be made to fail.
type Op string

// The calls.
const (
	Open    Op = "open"
	Create  Op = "create"
	Read    Op = "read"
	Write   Op = "write"
	Sync    Op = "sync"
	Mkdir   Op = "mkdir"
	Rename  Op = "rename"
	Remove  Op = "remove"
	Stat    Op = "stat"
	ReadDir Op = "readdir"
	SyncDir Op = "syncdir"
	Free    Op = "free"
)

// FS is safe for concurrent use. Every path starts at its one root.
type FS struct {
	mu       sync.Mutex
	random   *rand.Rand
	root     *node
	capacity core.Bytes
	inject   func(Op, string) error
	fuse     int // calls left until the cut; negative for never
	off      bool
	boots    int
}

// node is a file, or a folder if it has names.
type node struct {
	data   []byte
	synced int // files are only appended to, so a length says what is safe

	names   map[string]*node
	safe    map[string]*node
	pending []change
}

// change is one atomic step in a folder. A nil node removes the name.
type change map[string]*node

func (c change) apply(names map[string]*node) {
	for name, n := range c {
		if n == nil {
			delete(names, name)
		} else {
			names[name] = n
		}
	}
}

func newFolder() *node { return &node{names: map[string]*node{}, safe: map[string]*node{}} }

func (n *node) isFolder() bool { return n.names != nil }

func (n *node) change(c change) {
	c.apply(n.names)
	n.pending = append(n.pending, c)
}

func (n *node) size() core.Bytes {
	total := core.Bytes(len(n.data))
	for _, child := range n.names {
		total += child.size()
	}
	return total
}

// New returns an empty file system of 1 TiB. The seed decides what cuts lose.
func New(seed uint64) *FS {
	return &FS{random: rand.New(rand.NewPCG(seed, 0)), root: newFolder(), capacity: core.TiB, fuse: -1}
}

// SetCapacity sets how many bytes files may hold before writes get ENOSPC.
func (f *FS) SetCapacity(capacity core.Bytes) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = capacity
}

// Inject has fail asked before every call, one at a time; an error from it is
// the call's. It must not use the file system. Nil ends the injection.
func (f *FS) Inject(fail func(op Op, path string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.inject = fail
}

// CutAfter lets that many more calls through, and then cuts the power.
func (f *FS) CutAfter(calls int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fuse = calls
}

// Restart cuts the power if it is still on, and brings it back. Each unsynced
// change to a folder is kept or lost on its own. The unsynced end of a file is
// kept, cut short, or left with a run of zeros.
func (f *FS) Restart() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lose(f.root)
	f.off, f.fuse = false, -1
	f.boots++
}

func (f *FS) lose(n *node) {
	if !n.isFolder() {
		from := n.synced + f.random.IntN(len(n.data)-n.synced+1)
		switch f.random.IntN(3) {
		case 0:
			n.data = n.data[:from]
		case 1:
			clear(n.data[from : from+f.random.IntN(len(n.data)-from+1)])
		}
		n.synced = len(n.data)
		return
	}
	for _, c := range n.pending {
		if f.random.IntN(2) == 0 {
			c.apply(n.safe)
		}
	}
	n.names, n.pending = maps.Clone(n.safe), nil
	for _, name := range slices.Sorted(maps.Keys(n.names)) { // in order, for the seed's sake
		f.lose(n.names[name])
	}
}

// admit decides whether a call goes ahead. It needs f.mu.
func (f *FS) admit(op Op, path string) error {
	f.off = f.off || f.fuse == 0
	if f.off {
		return ErrPowerCut
	}
	if f.fuse > 0 {
		f.fuse--
	}
	if f.inject != nil {
		return f.inject(op, path)
	}
	return nil
}
