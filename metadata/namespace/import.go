package namespace

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"strconv"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// Import applies lines of a journal, in order, to a namespace that nothing else
// uses. It passes over lines that are not the namespace's.
func (n *Namespace) Import(ctx context.Context, lines []journal.Line) error {
	return n.update(ctx, func(t *txn) (err error) {
		for _, line := range lines {
			switch {
			case line.Header != nil:
				err = t.raise(uint64(line.Header.Change), changeKey, journaledKey)
			case line.Entry != nil:
				err = t.importEntry(line.Entry)
			case line.Version != nil:
				err = t.importVersion(line.Version)
			case line.Trash != nil:
				err = t.importTrash(line.Trash)
			case line.Usage != nil:
				err = t.changeUsage(core.UserName(line.Usage.Owner), func(r *record.Usage) error {
					r.Used, r.Quota = int64(line.Usage.Used), int64(line.Usage.Quota)
					return nil
				})
			}
			if err != nil {
				return err
			}
		}
		clear(t.dirty)                      // the journal has all this
		return t.delete([]byte(indexedKey)) // so the next Open builds the index
	})
}

func (t *txn) raise(least uint64, counters ...string) error {
	for _, key := range counters {
		old, err := t.counter(key)
		if err == nil {
			err = t.put([]byte(key), &record.Counter{Last: max(old, least)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func importAttributes(a *journal.Attributes) (*record.Entry, error) {
	if a == nil {
		return nil, fault.New(fault.Corrupt, "a line of the journal lacks its attributes")
	}
	mode, err := strconv.ParseUint(a.Mode, 8, 12)
	return encodeEntry(core.Entry{
		ID: a.ID, IsDir: a.Version.IsZero(), Owner: core.UserName(a.Owner), Group: core.GroupName(a.Group), Mode: core.Mode(mode),
		ModTime: a.Modified, Size: a.Size, Version: a.Version, Policy: a.Policy,
	}), err
}

func (t *txn) importEntry(line *journal.Entry) error {
	key := entryKey(line.Parent, string(line.Name))
	if line.Gone {
		return t.delete(key)
	}
	entry, err := importAttributes(line.Attributes)
	if err != nil {
		return err
	}
	if err := t.raise(entry.GetId(), counterKey); err != nil {
		return err
	}
	return t.put(key, entry)
}

func (t *txn) importTrash(line *journal.Trash) error {
	key := trashKey(line.Deleted, line.Version)
	if line.Gone {
		return t.delete(key)
	}
	entry, err := importAttributes(line.File)
	if err != nil {
		return err
	}
	r := &record.Trashed{Path: []byte(line.Path), Entry: entry, Deleted: encodeTime(line.Deleted), By: []byte(line.By)}
	lastID := entry.GetId()
	for _, attributes := range line.Parents {
		dir, err := importAttributes(attributes)
		if err != nil {
			return err
		}
		r.Parents, lastID = append(r.Parents, dir), max(lastID, dir.GetId())
	}
	// No new directory may get the id of one that the trash remembers.
	if err := t.raise(lastID, counterKey); err != nil {
		return err
	}
	return t.put(key, r)
}

func (t *txn) importVersion(line *journal.Version) error {
	old, err := t.header(line.ID)
	if err != nil && !fault.Is(err, fault.NotFound) {
		return err
	}
	if line.Gone {
		if err := t.deletePages(line.ID, old, 0); err != nil {
			return err
		}
		return t.delete(versionKey(line.ID))
	}
	v := Stored{
		Version: core.Version{ID: line.ID, Size: line.Size, Chunks: unpackChunks(nil, line.Chunks, line.Seals)},
		Keeping: Keeping{Replicas: line.Replicas, Scratch: line.Scratch, Pinned: line.Pinned, Code: line.Erasure, Imports: line.Imports},
		Created: line.Created, Origin: line.Origin, Key: core.WrappedKey(line.Key), Parity: unpackChunks(nil, line.Parity, nil),
		Digests: core.Digests{MD5: line.MD5, SHA1: line.SHA1, SHA256: line.SHA256, CRC32C: line.CRC32C}, Loss: line.Loss,
	}
	if line.Object != "" {
		v.Durable = &core.DurableCopy{Object: line.Object, Offset: line.Offset}
		if len(line.ObjectCRC32C) == crc32.Size {
			v.Durable.Sum = core.ObjectSum{Known: true, CRC32C: binary.BigEndian.Uint32(line.ObjectCRC32C)}
		}
	}
	for state, name := range stateNames {
		if name == line.State {
			v.State = state
		}
	}
	if err := checkVersion(v); err != nil {
		return err
	}
	if err := t.putVersion(v, v.State, old); err != nil || line.Deleted.IsZero() {
		return err
	}
	h, err := t.header(v.ID)
	if err != nil {
		return err
	}
	h.Deleted = encodeTime(line.Deleted)
	return t.putHeader(v.ID, h)
}
