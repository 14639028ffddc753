package chunkstore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk/crashfs"
)

func failing(which crashfs.Op, err error) func(crashfs.Op, string) error {
	return func(op crashfs.Op, _ string) error {
		if op == which {
			return err
		}
		return nil
	}
}

func TestPowerCutsAndDiskErrors(t *testing.T) {
	var chunks []chunk
	for n, length := range []core.Bytes{0, 1, 100, 5000, 9000, 20000, 30000, core.BlockSize + 1} {
		chunks = append(chunks, newChunk(n, length))
	}
	acknowledged := 0
	for seed := range uint64(400) {
		n, err := survive(seed, chunks)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		acknowledged += n
	}
	if acknowledged < 2000 {
		t.Errorf("only %d puts got through, which proves little", acknowledged)
	}
}

// survive runs random work through several power cuts, on a disk that also
// fails if the seed is odd. It returns how many puts were acknowledged.
func survive(seed uint64, chunks []chunk) (puts int, err error) {
	random, fsys := rand.New(rand.NewPCG(seed, 1)), crashfs.New(seed)
	o := Options{Dir: "/mnt/donated", Space: 100 * core.KiB, FS: fsys}
	promised := map[core.ChunkID]bool{}
	fsys.CutAfter(random.IntN(20))
	_, _ = Open(o) // the first start may be cut short too
	for range 6 {
		fsys.Inject(nil)
		fsys.Restart()
		s, err := Open(o)
		if err != nil {
			return 0, err
		}
		if err := audit(s, chunks, promised); err != nil {
			return 0, err
		}
		fsys.CutAfter(random.IntN(150))
		fsys.Inject(func(op crashfs.Op, _ string) error {
			writes := op == crashfs.Write || op == crashfs.Sync || op == crashfs.Rename || op == crashfs.SyncDir || op == crashfs.Mkdir
			if seed%2 == 1 && writes && random.IntN(8) == 0 {
				return []error{syscall.ENOSPC, syscall.EIO}[random.IntN(2)]
			}
			return nil
		})
		for !errors.Is(err, crashfs.ErrPowerCut) {
			c := chunks[random.IntN(len(chunks))]
			if random.IntN(4) == 0 {
				promised[c.id] = false
				err = s.Delete(c.id)
			} else if err = c.put(s); err == nil {
				promised[c.id] = true
				puts++
			}
			if kind := fault.KindOf(err); err != nil && kind != fault.Full && kind != fault.Unavailable {
				return 0, fmt.Errorf("an error of kind %s: %w", kind, err)
			}
			if u := s.Usage(); u.Used > u.Space {
				return 0, fmt.Errorf("usage is %+v", u)
			}
		}
	}
	return puts, nil
}

func audit(s *Store, chunks []chunk, promised map[core.ChunkID]bool) error {
	var used core.Bytes
	for _, c := range chunks {
		if s.Has(c.id) {
			used += Footprint(c.length())
			if err := c.read(s); err != nil {
				return fmt.Errorf("a torn chunk is listed: %w", err)
			}
		} else if promised[c.id] {
			return fmt.Errorf("acknowledged chunk %s is lost", c.id)
		}
	}
	if u := s.Usage(); u.Used != used || u.Used > u.Space {
		return fmt.Errorf("usage is %+v with %d in chunks", u, used)
	}
	if free, _ := s.fs.Free(s.root); core.TiB-free > used+markerLimit {
		return fmt.Errorf("%d bytes are on the disk for %d in chunks", core.TiB-free, used)
	}
	return nil
}

func TestNoSpaceAtAnyStepIsFull(t *testing.T) {
	for _, op := range []crashfs.Op{crashfs.Mkdir, crashfs.Create, crashfs.Write, crashfs.Sync, crashfs.Rename, crashfs.SyncDir} {
		for _, errno := range []error{syscall.ENOSPC, syscall.EDQUOT} {
			fsys := crashfs.New(1)
			s, c := open(t, Options{Dir: "/d", Space: core.MiB, FS: fsys}), newChunk(1, 10)
			fsys.Inject(failing(op, errno))
			wantKind(t, c.put(s), fault.Full)
			if u := s.Usage(); u.Used != 0 || u.Chunks != 0 {
				t.Errorf("%s: usage is %+v", op, u)
			}
			fsys.Inject(nil)
			must(t, c.put(s))
		}
	}
}

func TestFullDiskOpensReadsAndDeletes(t *testing.T) {
	fsys := crashfs.New(1)
	o := Options{Dir: "/d", Space: core.MiB, FS: fsys}
	c := newChunk(1, 10)
	must(t, c.put(open(t, o)))
	fsys.SetCapacity(0)
	fsys.Inject(failing(crashfs.SyncDir, syscall.ENOSPC))
	s := open(t, o)
	must(t, c.read(s))
	wantKind(t, newChunk(2, 10).put(s), fault.Full)
	must(t, s.Delete(c.id))
	fsys.Inject(nil)
	must(t, s.Check())
	if u := s.Usage(); u.Used != 0 || u.Chunks != 0 {
		t.Errorf("usage is %+v", u)
	}
}

func TestSpaceAndFloorBothHold(t *testing.T) {
	fsys := crashfs.New(1)
	s := open(t, Options{Dir: "/d", Space: 2 * pageSize, KeepFree: core.MiB, FS: fsys})
	must(t, newChunk(1, 10).put(s))
	if free := s.Usage().Free; free != pageSize {
		t.Errorf("%d free under Space", free)
	}
	must(t, newChunk(2, 10).put(s))
	wantKind(t, newChunk(3, 10).put(s), fault.Full)
	s.SetSpace(core.GiB)
	must(t, newChunk(3, 10).put(s))

	fsys.SetCapacity(core.MiB + pageSize)
	if free := s.Usage().Free; free <= 0 || free >= pageSize {
		t.Errorf("%d free under KeepFree", free)
	}
	wantKind(t, newChunk(4, 10).put(s), fault.Full)
}

func TestIncompleteScanIsAnError(t *testing.T) {
	fsys := crashfs.New(1)
	o := Options{Dir: "/d", Space: core.MiB, FS: fsys}
	s, c := open(t, o), newChunk(1, 10)
	must(t, c.put(s))
	f, _ := s.locate(c.id)
	fsys.Inject(func(op crashfs.Op, path string) error {
		if op == crashfs.ReadDir && path == f.path {
			return syscall.EIO
		}
		return nil
	})
	_, err := Open(o)
	wantKind(t, err, fault.Unavailable)
}

func TestOnlyABadSectorCondemnsAReplica(t *testing.T) {
	fsys := crashfs.New(1)
	s, c := open(t, Options{Dir: "/d", Space: core.MiB, FS: fsys}), newChunk(1, 10)
	must(t, c.put(s))
	_, chunkPath := s.locate(c.id)
	for errno, kind := range map[syscall.Errno]fault.Kind{syscall.EIO: fault.Corrupt, syscall.EMFILE: fault.Unavailable} {
		fsys.Inject(func(_ crashfs.Op, path string) error {
			if path == chunkPath {
				return errno
			}
			return nil
		})
		wantKind(t, c.read(s), kind)
	}
	fsys.Inject(failing(crashfs.Read, syscall.EIO)) // the whole disk
	wantKind(t, c.read(s), fault.Unavailable)
}
