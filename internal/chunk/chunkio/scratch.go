package chunkio

import (
	"errors"
	"os"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	// maxScratch bounds one upload's scratch file, and scratchKeepFree is what
	// it leaves of the disk.
	maxScratch      = 64 * core.GiB
	scratchKeepFree = core.GiB
)

var errNoScratch = errors.New("no room for a scratch file")

// scratch holds the windows of one upload that memory cannot, each in a slot.
type scratch struct {
	dir      string
	slotSize core.Bytes
	file     *os.File
	size     core.Bytes
	vacant   []core.Bytes
}

// park copies a window's bytes into a slot.
func (s *scratch) park(win *window) (slot core.Bytes, err error) {
	if slot, err = s.occupy(); err != nil {
		return 0, err
	}
	for _, run := range win.filled {
		at := slot + run.Start
		for _, part := range win.slices(run) {
			if err := s.write(part, at); err != nil {
				s.vacate(slot)
				return 0, err
			}
			at += core.Bytes(len(part))
		}
	}
	return slot, nil
}

func (s *scratch) occupy() (slot core.Bytes, err error) {
	if n := len(s.vacant); n > 0 {
		slot, s.vacant = s.vacant[n-1], s.vacant[:n-1]
		return slot, nil
	}
	if s.dir == "" || s.size >= maxScratch {
		return 0, errNoScratch
	}
	if free, err := disk.Free(s.dir); err != nil || free < scratchKeepFree+s.size/2 { // slots are still filling
		return 0, errNoScratch
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "blocks-"); err != nil {
			return 0, err
		}
	}
	s.size += s.slotSize
	return s.size - s.slotSize, nil
}

func (s *scratch) write(p []byte, at core.Bytes) error {
	if _, err := s.file.WriteAt(p, int64(at)); err != nil {
		return fault.Wrap(fault.Full, err, "the server has no room for blocks so far out of order")
	}
	return nil
}

func (s *scratch) vacate(slot core.Bytes) { s.vacant = append(s.vacant, slot) }

func (s *scratch) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name()) // or else the next start does
	}
}
