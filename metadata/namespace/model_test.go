package namespace

import (
	"bytes"
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// model is the namespace of one administrator, as flat maps keyed by path.
// Each method returns the kind of error that the real one should.
type model struct {
	now       time.Time
	lastID    core.EntryID
	entries   map[core.Path]core.Entry
	versions  map[core.VersionID]Stored
	trash     map[core.VersionID]Trashed
	pending   map[core.Path]PendingUpload
	deletable map[core.VersionID]DeletableCopy
}

func (m *model) parents(p core.Path) fault.Kind {
	if p == core.Root {
		return ""
	}
	if kind := m.find(p.Dir()); kind != "" || m.entries[p.Dir()].IsDir {
		return kind
	}
	return fault.NotDir
}

func (m *model) has(p core.Path) bool { return m.entries[p].ID != 0 }

func (m *model) find(p core.Path) fault.Kind {
	if m.has(p) {
		return ""
	}
	return cmp.Or(m.parents(p), fault.NotFound)
}

func (m *model) list(dir core.Path) (entries []core.Entry) {
	for _, p := range slices.Sorted(maps.Keys(m.entries)) {
		if p != core.Root && p.Dir() == dir {
			entries = append(entries, m.entries[p])
		}
	}
	return entries
}

func (m *model) touch(p core.Path) {
	e := m.entries[p]
	e.ModTime = m.now
	m.entries[p] = e
}

func (m *model) create(p core.Path, e core.Entry) {
	m.lastID++
	e.ID, e.Name, e.Owner, e.Group = m.lastID, p.Base(), "admin", "admin"
	m.entries[p] = e
	m.touch(p.Dir())
}

func (m *model) setState(id core.VersionID, state State) {
	v := m.versions[id]
	v.State = state
	m.versions[id] = v
}

func (m *model) toTrash(p core.Path) {
	e := m.entries[p]
	m.trash[e.Version] = Trashed{Path: p, Entry: e, Deleted: m.now, By: admin.Name}
	m.setState(e.Version, StateTrashed)
}

func (m *model) drop(id core.VersionID) {
	if at := m.versions[id].Durable; at != nil {
		m.deletable[id] = DeletableCopy{id, *at}
	}
	delete(m.versions, id)
}

func (m *model) mkdir(p core.Path) fault.Kind {
	if m.has(p) {
		return fault.Exists
	}
	kind := m.parents(p)
	if kind == "" {
		m.create(p, core.Entry{IsDir: true, Mode: 0o755, ModTime: m.now})
	}
	return kind
}

func (m *model) remove(p core.Path, dir bool) fault.Kind {
	switch e := m.entries[p]; {
	case !m.has(p):
		return m.find(p)
	case p == core.Root:
		return fault.Permission
	case e.IsDir && !dir:
		return fault.IsDir
	case !e.IsDir && dir:
		return fault.NotDir
	case len(m.list(p)) > 0:
		return fault.NotEmpty
	case !dir:
		m.toTrash(p)
	}
	delete(m.entries, p)
	m.touch(p.Dir())
	return ""
}

func (m *model) rename(from, to core.Path) fault.Kind {
	switch kind := cmp.Or(m.find(from), m.parents(to)); {
	case kind != "" || from == to:
		return kind
	case from == core.Root:
		return fault.Permission
	case from.Contains(to):
		return fault.Invalid
	case m.has(to):
		if kind := m.remove(to, m.entries[from].IsDir); kind != "" {
			return kind
		}
	}
	for p, e := range maps.Clone(m.entries) {
		if from.Contains(p) {
			delete(m.entries, p)
			moved := to + p[len(from):]
			e.Name = moved.Base()
			m.entries[moved] = e
		}
	}
	m.touch(from.Dir())
	m.touch(to.Dir())
	return ""
}

func (m *model) writable(p core.Path) fault.Kind {
	if m.entries[p].IsDir {
		return fault.IsDir
	}
	return m.parents(p)
}

func (m *model) dropPending(p core.Path) {
	m.drop(m.pending[p].Version.ID)
	delete(m.pending, p)
}

func (m *model) savePending(p core.Path, u PendingUpload) fault.Kind {
	kind := m.writable(p)
	if kind == "" {
		m.dropPending(p)
		u.Version.State, u.Saved = StatePending, m.now
		m.pending[p], m.versions[u.Version.ID] = u, u.Version
	}
	return kind
}

func (m *model) commit(w Write) fault.Kind {
	e, v := m.entries[w.Path], w.Version
	switch kind := m.writable(w.Path); {
	case kind != "":
		return kind
	case w.Over != nil && *w.Over != e.Version:
		return fault.Conflict
	case !m.has(w.Path):
		m.create(w.Path, core.Entry{Mode: 0o644})
	case w.Extends:
		m.drop(e.Version)
	default:
		m.toTrash(w.Path)
	}
	m.dropPending(w.Path)
	e = m.entries[w.Path]
	e.Size, e.Version, e.ModTime = v.Size, v.ID, m.now
	m.entries[w.Path], m.versions[v.ID] = e, v
	return ""
}

func (m *model) untrash(id core.VersionID, to core.Path) fault.Kind {
	item, found := m.trash[id]
	to = cmp.Or(to, item.Path)
	switch {
	case !found:
		return fault.NotFound
	case m.has(to):
		return fault.Exists
	case m.parents(to) == fault.NotDir:
		return fault.NotDir
	}
	dir := core.Root
	for _, name := range to.Dir().Names() {
		dir = dir.Child(name)
		m.mkdir(dir)
	}
	m.create(to, item.Entry)
	m.setState(id, StateLive)
	delete(m.trash, id)
	return ""
}

func (m *model) markDurable(id core.VersionID, at core.DurableCopy) {
	if v, found := m.versions[id]; found {
		v.Durable = &at
		m.versions[id] = v
	} else {
		m.deletable[id] = DeletableCopy{id, at}
	}
}

func (m *model) purge(before time.Time) (count int) {
	for id, item := range m.trash {
		if item.Deleted.Before(before) {
			m.drop(id)
			delete(m.trash, id)
			count++
		}
	}
	return count
}

func (m *model) expire(before time.Time) (count int) {
	for p, u := range m.pending {
		if u.Saved.Before(before) {
			m.dropPending(p)
			count++
		}
	}
	return count
}

// changedSince returns the versions that differ from those in before.
func (m *model) changedSince(before map[core.VersionID]Stored) []core.VersionID {
	either := maps.Clone(before)
	maps.Copy(either, m.versions)
	maps.DeleteFunc(either, func(id core.VersionID, _ Stored) bool { return reflect.DeepEqual(before[id], m.versions[id]) })
	return slices.SortedFunc(maps.Keys(either), compareIDs)
}

func compareIDs(a, b core.VersionID) int { return bytes.Compare(a[:], b[:]) }
