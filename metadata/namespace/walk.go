package namespace

import (
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// The wording is strerror's, which clients match to choose an errno.
func notFound() error { return fault.New(fault.NotFound, "No such file or directory") }
func exists() error   { return fault.New(fault.Exists, "File exists") }
func notDir() error   { return fault.New(fault.NotDir, "Not a directory") }
func isDir() error    { return fault.New(fault.IsDir, "Is a directory") }
func notEmpty() error { return fault.New(fault.NotEmpty, "Directory not empty") }

// node is a key, and the entry under it or a zero one.
type node struct {
	core.Entry
	key  []byte
	path core.Path
}

func (n node) exists() bool { return n.ID != 0 }

// place is where a path leads: a name, taken or free, in a directory.
type place struct {
	node
	dir node // zero for the root
	// inForce is the entry's policy, with what it leaves unset inherited from the
	// directories above.
	inForce core.Policy
}

func (pl place) isRoot() bool { return pl.path == core.Root }

func checkPath(p core.Path) error {
	clean, err := core.Root.Resolve(string(p))
	if err == nil && clean != p {
		return fault.New(fault.BadName, "the path is not clean and absolute")
	}
	return err
}

func (s snapshot) load(key []byte, name string) (node, error) {
	var r record.Entry
	if found, err := s.get(key, &r); err != nil || !found {
		return node{key: key}, err
	}
	return node{Entry: decodeEntry(name, &r), key: key}, nil
}

func (s snapshot) root() (place, error) {
	root, err := s.load(entryKey(0, ""), core.Root.Base())
	if err == nil && !root.exists() {
		err = damaged(root.key)
	}
	root.path = core.Root
	return place{node: root, inForce: root.Policy}, err
}

// step goes from a directory that who may search to a name in it.
func (s snapshot) step(who core.User, dir place, name string) (place, error) {
	switch {
	case !dir.exists():
		return place{}, notFound()
	case !dir.IsDir:
		return place{}, notDir()
	}
	if err := check(who, dir.Entry, maySearch); err != nil {
		return place{}, err
	}
	child, err := s.load(entryKey(dir.ID, name), name)
	child.path = dir.path.Child(name)
	return place{node: child, dir: dir.node, inForce: child.Policy.Under(dir.inForce)}, err
}

// locate follows p, whose last name need not exist.
func (s snapshot) locate(who core.User, p core.Path) (place, error) {
	if err := checkPath(p); err != nil {
		return place{}, err
	}
	pl, err := s.root()
	for _, name := range p.Names() {
		if err != nil {
			break
		}
		pl, err = s.step(who, pl, name)
	}
	return pl, err
}

// find follows p to an entry.
func (s snapshot) find(who core.User, p core.Path) (place, error) {
	pl, err := s.locate(who, p)
	if err == nil && !pl.exists() {
		err = notFound()
	}
	return pl, err
}

func (t *txn) save(n node) error {
	t.dirty[string(n.key)] = n.path
	return t.put(n.key, encodeEntry(n.Entry))
}

func (t *txn) touch(dir node) error {
	dir.ModTime = t.now
	return t.save(dir)
}

// link puts e at pl.
func (t *txn) link(pl place, e core.Entry) error {
	if err := t.save(node{Entry: e, key: pl.key, path: pl.path}); err != nil {
		return err
	}
	return t.touch(pl.dir)
}

// unlink frees the name at pl.
func (t *txn) unlink(pl place) error {
	t.dirty[string(pl.key)] = pl.path
	if err := t.delete(pl.key); err != nil {
		return err
	}
	return t.touch(pl.dir)
}

func (t *txn) newEntryID() (core.EntryID, error) {
	var counter record.Counter
	if _, err := t.get([]byte(counterKey), &counter); err != nil {
		return 0, err
	}
	counter.Last++
	return core.EntryID(counter.Last), t.put([]byte(counterKey), &counter)
}

// newEntry returns a file as owner would make it in dir.
func (t *txn) newEntry(owner core.UserName, dir node) (core.Entry, error) {
	id, err := t.newEntryID()
	e := core.Entry{ID: id, Owner: owner, Group: core.GroupName(owner), Mode: newFileMode, ModTime: t.now}
	if dir.Mode&setgid != 0 {
		e.Group = dir.Group
	}
	return e, err
}
