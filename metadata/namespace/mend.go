package namespace

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// A journal that lacks a segment gives records from different times, which need
// not fit together: a rename that was lost leaves the old name beside the new.
// Mending makes one tree of them again, in which each directory has one name,
// and each version one name or one item in the trash. It drops no version.

// Flaw is a way in which records did not fit together.
type Flaw string

// The flaws, each with what is done about it.
const (
	// SecondName is removed. The directory or the content stays, under its other name or in the trash.
	SecondName Flaw = "second name"
	// NoContent is a file whose version has no record. Its name is removed.
	NoContent Flaw = "no content"
	// NoName is a file or a directory that is given a name in LostAndFound.
	NoName Flaw = "no name"
)

// Recency tells which records were written last. The zero value knows of none.
type Recency struct {
	lines int
	byKey map[string]int
}

// Note takes the lines that follow a gap in the journal, in order.
func (r *Recency) Note(line journal.Line) {
	r.lines++
	if r.byKey == nil {
		r.byKey = map[string]int{}
	}
	switch {
	case line.Entry != nil && !line.Entry.Gone:
		r.byKey[string(entryKey(line.Entry.Parent, string(line.Entry.Name)))] = r.lines
	case line.Trash != nil && !line.Trash.Gone:
		r.byKey[string(trashKey(line.Trash.Deleted, line.Trash.Version))] = r.lines
	}
}

// reference is an entry or an item in the trash.
type reference struct {
	key     string
	id      core.EntryID
	version core.VersionID
	trashed bool
}

func (r reference) parent() core.EntryID {
	parent, _ := splitEntryKey([]byte(r.key))
	return parent
}

type mender struct {
	*Namespace
	recency Recency
	report  func(Flaw, core.Path)

	dirs, files []reference
	// states holds the state of every version except those of interrupted
	// uploads.
	states map[core.VersionID]State
	lastID core.EntryID
	// below holds the names of directories by parent, and placed the one that each directory in the tree has kept.
	below  map[core.EntryID][]reference
	placed map[core.EntryID]reference
	// occupied holds the directories that have any entry.
	occupied map[core.EntryID]struct{}
}

// mend goes through a tree that has no index yet: one that was just imported, or
// that an earlier release made, perhaps by a recovery. It changes nothing in a
// sound tree, nor if a record is damaged, which might be what seems to be missing.
func (n *Namespace) mend(ctx context.Context, recency Recency, report func(Flaw, core.Path)) error {
	if indexed, err := view(ctx, n, func(s snapshot) (uint64, error) { return s.counter(indexedKey) }); err != nil || indexed > 0 {
		return err
	}
	if report == nil {
		report = func(Flaw, core.Path) {}
	}
	m := &mender{
		Namespace: n, recency: recency, report: report, states: map[core.VersionID]State{},
		below: map[core.EntryID][]reference{}, placed: map[core.EntryID]reference{}, occupied: map[core.EntryID]struct{}{},
	}
	if whole, err := view(ctx, n, m.read); !whole {
		return err
	}
	for _, step := range []func(context.Context) error{m.reserveIDs, m.placeDirs, m.placeFiles, m.placeOrphans, m.adoptNameless, m.recountUsage} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (m *mender) read(s snapshot) (whole bool, err error) {
	whole = true
	scan := func(prefix string, take func(key, value []byte) error) {
		if err == nil {
			err = s.reader.Scan([]byte(prefix), nil, func(key, value []byte) error {
				whole = take(key, value) == nil && whole
				return nil
			})
		}
	}
	scan(entryPrefix, func(key, value []byte) error {
		var r record.Entry
		err := decode(key, value, &r)
		ref := reference{key: string(key), id: core.EntryID(r.GetId()), version: decodeID(r.GetVersion())}
		m.lastID = max(m.lastID, ref.id, ref.parent())
		if ref.version.IsZero() {
			m.dirs = append(m.dirs, ref)
		} else {
			m.files = append(m.files, ref)
		}
		return err
	})
	scan(trashPrefix, func(key, value []byte) error {
		_, id := splitTrashKey(key)
		m.files = append(m.files, reference{key: string(key), version: id, trashed: true})
		return decode(key, value, &record.Trashed{})
	})
	scan(versionPrefix, func(key, value []byte) error {
		if !isJournaled(key) { // a page
			return nil
		}
		var h record.Version
		err := decode(key, value, &h)
		if state := State(h.GetState()); state != StatePending {
			m.states[decodeID(key[len(versionPrefix):])] = state
		}
		return err
	})
	scan(usagePrefix, func(key, value []byte) error { return decode(key, value, &record.Usage{}) })
	return whole && err == nil, err
}

// reserveIDs keeps a new directory from getting the id of a lost one, and with it its entries.
func (m *mender) reserveIDs(ctx context.Context) error {
	return m.update(ctx, func(t *txn) error { return t.raise(uint64(m.lastID), counterKey) })
}

func (m *mender) rank(r reference) int { return m.recency.byKey[r.key] }

// placeDirs keeps one name for each directory: the latest, or else the one nearest to the root.
func (m *mender) placeDirs(ctx context.Context) error {
	latest := map[core.EntryID]int{}
	for _, dir := range m.dirs {
		latest[dir.id] = max(latest[dir.id], m.rank(dir))
	}
	var outdated []reference
	for _, dir := range m.dirs {
		if m.rank(dir) < latest[dir.id] {
			outdated = append(outdated, dir)
		} else {
			m.below[dir.parent()], m.occupied[dir.parent()] = append(m.below[dir.parent()], dir), struct{}{}
		}
	}
	delete(m.occupied, 0)
	if err := m.spread(ctx, 0); err != nil {
		return err
	}
	return m.remove(ctx, SecondName, outdated...)
}

// spread places the directories below one that has been placed.
func (m *mender) spread(ctx context.Context, top core.EntryID) error {
	var second []reference
	for queue := []core.EntryID{top}; len(queue) > 0; queue = queue[1:] {
		for _, dir := range m.below[queue[0]] {
			if _, taken := m.placed[dir.id]; taken {
				second = append(second, dir)
			} else {
				m.placed[dir.id], queue = dir, append(queue, dir.id)
			}
		}
	}
	return m.remove(ctx, SecondName, second...)
}

// placeFiles keeps one reference to each version: the latest, or else a name
// that can be reached, or else any. The version's state then follows that.
func (m *mender) placeFiles(ctx context.Context) error {
	reachable := func(r reference) bool { return !r.trashed && m.isPlaced(r.parent()) }
	kept := map[core.VersionID]reference{}
	var second, empty []reference
	for _, file := range m.files {
		rival, contested := kept[file.version]
		switch _, known := m.states[file.version]; {
		case !known:
			empty = append(empty, file)
		case !contested:
			kept[file.version] = file
		case m.rank(file) > m.rank(rival) || (m.rank(file) == m.rank(rival) && !reachable(rival) && (reachable(file) || file.trashed)):
			kept[file.version], second = file, append(second, rival)
		default:
			second = append(second, file)
		}
	}
	if err := m.remove(ctx, SecondName, second...); err != nil {
		return err
	}
	if err := m.remove(ctx, NoContent, empty...); err != nil {
		return err
	}
	ids, doubtful := map[core.EntryID]bool{}, map[core.VersionID]bool{}
	for _, file := range second {
		doubtful[file.version] = true
	}
	for _, file := range m.files {
		if kept[file.version] != file {
			continue
		}
		state, sharesID := StateTrashed, false
		if !file.trashed {
			state, sharesID = StateLive, ids[file.id]
			ids[file.id], m.occupied[file.parent()] = true, struct{}{}
		}
		if state != m.states[file.version] || sharesID || doubtful[file.version] {
			if err := m.update(ctx, func(t *txn) error { return t.confirm(file, sharesID) }); err != nil {
				return err
			}
		}
		delete(m.states, file.version)
	}
	return nil
}

// confirm makes a version's header agree with its one reference.
func (t *txn) confirm(file reference, renumber bool) error {
	h, err := t.header(file.version)
	if err != nil {
		return err
	}
	h.State, h.Deleted = uint32(StateLive), nil
	if file.trashed {
		deleted, _ := splitTrashKey([]byte(file.key))
		h.State, h.Deleted = uint32(StateTrashed), encodeTime(deleted)
	}
	if err := t.putHeader(file.version, h); err != nil || !renumber {
		return err
	}
	entry, err := t.load([]byte(file.key), "")
	if err != nil {
		return err
	}
	if entry.ID, err = t.newEntryID(); err != nil {
		return err
	}
	return t.put(entry.key, encodeEntry(entry.Entry))
}

func (m *mender) isPlaced(dir core.EntryID) bool {
	_, placed := m.placed[dir]
	return placed
}

// placeOrphans gives a name to the top of each part of the tree that cannot be
// reached: a directory whose own entry is lost, or one that is inside itself.
func (m *mender) placeOrphans(ctx context.Context) error {
	names := map[core.EntryID]reference{}
	for _, parent := range slices.Sorted(maps.Keys(m.below)) {
		for _, dir := range m.below[parent] {
			if !m.isPlaced(dir.id) {
				names[dir.id] = dir
			}
		}
	}
	for _, top := range slices.Sorted(maps.Keys(m.occupied)) {
		if m.isPlaced(top) {
			continue
		}
		for seen := map[core.EntryID]bool{}; names[top].key != "" && !seen[top]; top = names[top].parent() {
			seen[top] = true
		}
		if err := m.makeLostAndFound(ctx); err != nil {
			return err
		}
		found, err := m.adopt(ctx, fmt.Sprint("directory-", top), func(t *txn, in node) (core.Entry, error) {
			if old := names[top]; old.key != "" {
				dir, err := t.load([]byte(old.key), "")
				return dir.Entry, err
			}
			dir, err := t.newDir(Operator().Name, in)
			dir.ID, dir.Mode = top, privateDirMode
			return dir, err
		})
		if err != nil {
			return err
		}
		m.report(NoName, found.path)
		m.placed[found.dir.ID] = reference{key: string(found.dir.key)}
		m.placed[top] = reference{key: string(found.key)}
		if err := m.spread(ctx, top); err != nil {
			return err
		}
	}
	return nil
}

func (m *mender) adoptNameless(ctx context.Context) error {
	maps.DeleteFunc(m.states, func(_ core.VersionID, state State) bool { return state == StateRetired })
	if len(m.states) == 0 {
		return nil
	}
	for id := range m.states {
		m.report(NoName, LostAndFound.Child(id.String()))
	}
	return m.Adopt(ctx, slices.Collect(maps.Keys(m.states)))
}

// remove deletes references, and reports those that are names.
func (m *mender) remove(ctx context.Context, flaw Flaw, refs ...reference) error {
	for batch := range slices.Chunk(refs, sweepWrites) {
		err := m.update(ctx, func(t *txn) error {
			for _, r := range batch {
				if err := t.delete([]byte(r.key)); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, r := range refs {
		if !r.trashed {
			m.report(flaw, m.pathOf(r))
		}
	}
	return nil
}

// pathOf begins with "..." if the entry cannot be reached.
func (m *mender) pathOf(r reference) core.Path {
	var path string
	for known := true; known; {
		parent, name := splitEntryKey([]byte(r.key))
		if parent == 0 {
			return core.Path(path)
		}
		path = "/" + name + path
		r, known = m.placed[parent]
	}
	return core.Path("..." + path)
}

// recountUsage sets each owner's usage to the size of their files, whatever their quota.
func (m *mender) recountUsage(ctx context.Context) error {
	recorded, err := m.Usages(ctx)
	if err != nil {
		return err
	}
	used, err := view(ctx, m.Namespace, func(s snapshot) (map[core.UserName]core.Bytes, error) {
		used := map[core.UserName]core.Bytes{}
		for owner := range recorded {
			used[owner] = 0
		}
		var r record.Entry
		return used, s.reader.Scan([]byte(entryPrefix), nil, func(key, value []byte) error {
			err := decode(key, value, &r)
			used[core.UserName(r.GetOwner())] += core.Bytes(r.GetSize())
			return err
		})
	})
	for owner, bytes := range used {
		if err == nil && bytes != recorded[owner].Used {
			err = m.update(ctx, func(t *txn) error {
				return t.changeUsage(owner, func(r *record.Usage) error {
					r.Used = int64(bytes)
					return nil
				})
			})
		}
	}
	return err
}
