package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/catalogue"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	filesPerFolder = 1000
	filledSize     = core.MiB
	filledReplicas = 3
	// hoard is how many replicas the first benefactor holds: ten times as many as another.
	hoard = 30_000

	rootEntry core.EntryID = 1
)

func filledPath(i int) string { return fmt.Sprintf("/run-%04d/event-%07d.dat", i/filesPerFolder, i) }

// fillStore adds files of one chunk each to a server that is stopped, as a
// recovery would, and writes the journal. It returns each benefactor's inventory.
func fillStore(b *testbed.Bed, s *testbed.Server, files, nodes int) [][]core.ChunkID {
	ctx := b.Context()
	db, err := bolt.Open(filepath.Join(s.Dir, "metadata.db"))
	b.Must(err)
	defer func() { b.Must(db.Close()) }()
	members, err := registry.Open(ctx, db, nil)
	b.Must(err)
	tree, err := namespace.Open(ctx, db, namespace.Options{Journal: true})
	b.Must(err)

	inventories, random := make([][]core.ChunkID, nodes), rand.New(rand.NewPCG(1, 1))
	last, now := rootEntry, time.Now()
	entry := func(parent core.EntryID, path string, size core.Bytes, v core.VersionID) journal.Line {
		last++
		return journal.Line{Entry: &journal.Entry{Parent: parent, Name: journal.Text(core.Path(path).Base()), Attributes: &journal.Attributes{
			ID: last, Owner: "gleaner", Group: "gleaner", Mode: "0755", Modified: now, Size: size, Version: v,
		}}}
	}
	for first := 0; first < files; first += filesPerFolder {
		lines := []journal.Line{entry(rootEntry, filepath.Dir(filledPath(first)), 0, core.VersionID{})}
		folder := last
		for i := first; i < first+filesPerFolder; i++ {
			id := members.Era().Version(uint64(i + 1))
			lines = append(lines, entry(folder, filledPath(i), filledSize, id), filledVersion(id, now))
			var holders []int
			if i < hoard {
				holders = append(holders, 0)
			}
			for len(holders) < filledReplicas {
				if n := 1 + random.IntN(nodes-1); !slices.Contains(holders, n) {
					holders = append(holders, n)
				}
			}
			for _, n := range holders {
				inventories[n] = append(inventories[n], id.Chunk(0))
			}
		}
		b.Must(tree.Import(ctx, lines))
	}

	tier, err := durable.OpenBackend("file://"+filepath.Join(s.Dir, "durable"), b.Folder("staging"))
	b.Must(err)
	b.Must(catalogue.NewWriter(catalogue.Options{
		Backend: tier, Prepare: context.Context.Err, Source: filled{tree, members}, Cluster: members.Cluster(), Era: members.Era(),
		WorkDir: b.Folder("spool"), Log: zerolog.Nop(),
	}).Restart(ctx))
	return inventories
}

func filledVersion(id core.VersionID, created time.Time) journal.Line {
	chunk := id.Chunk(0)
	packed := binary.BigEndian.AppendUint64(chunk[:], 0)
	packed = binary.BigEndian.AppendUint32(packed, uint32(filledSize))
	packed = binary.BigEndian.AppendUint64(packed, 1) // the two checksums
	return journal.Line{Version: &journal.Version{
		ID: id, State: "live", Size: filledSize, Replicas: filledReplicas, Created: created,
		Object: durable.ObjectName(id), MD5: chunk[:], Chunks: packed,
	}}
}

// filled is the metadata as the journal sees it.
type filled struct {
	*namespace.Namespace
	members *registry.Registry
}

func (f filled) Records(ctx context.Context) (map[string]json.RawMessage, error) {
	return f.members.Export(ctx)
}

func (f filled) Witness(_ string, m core.Mark) bool { return f.members.HasSeen(m) }
