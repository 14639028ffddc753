package operator

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/metadata"
)

func TestAFullDiskIsBlamedOnItsOwner(t *testing.T) {
	full := &os.PathError{Op: "write", Path: "spool", Err: syscall.ENOSPC}
	if !disk.IsFull(full) {
		t.Skip("this system has another error for a full disk")
	}
	for name, test := range map[string]struct {
		err    error
		server bool
	}{
		"the journal's spool": {full, true},
		"metadata or staging": {fault.Wrap(fault.Full, full, "the server's disk has no room"), true},
		"the tier":            {fault.Wrap(fault.Full, backend.TierFull(full), "the durable tier's disk is full"), false},
	} {
		var now metadata.Status
		now.Losses.Failures = []metadata.NamedFailure{{FileName: metadata.FileName{Path: "/f"}, FlushFailure: metadata.FlushFailure{Cause: core.CauseTier, Err: test.err}}}
		list := concerns(api.Status{}, now, test.err)
		for _, c := range list[:2] { // the flush and the journal
			if strings.Contains(c.Problem, "server's disk") != test.server || strings.Contains(c.Advice, "Mend the durable tier") == test.server {
				t.Errorf("%s: %+v", name, c)
			}
		}
		if !strings.Contains(list[0].Problem, "/f") {
			t.Errorf("%s: the file is not named in %+v", name, list[0])
		}
	}
}
