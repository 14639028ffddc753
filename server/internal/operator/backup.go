package operator

import (
	"net/http"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// maxBackups bounds the copies of the metadata that wait on the server's disk.
	maxBackups = 2
	// backupStall is how long a backup's reader may take nothing.
	backupStall = time.Minute
)

func (o *operator) backUp(w http.ResponseWriter, r *http.Request) {
	if err := o.authorise(r); err != nil {
		refuse(w, err)
		return
	}
	defer o.backups.Add(-1)
	if o.backups.Add(1) > maxBackups {
		refuse(w, fault.New(fault.Unavailable, "%d backups are being read already; try again when one has ended. One whose reader has stopped ends within %v", maxBackups, backupStall))
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "no-store")
	body := &backupBody{to: w}
	err := o.Backup(r.Context(), body)
	if err == nil {
		return
	}
	o.Log.Warn().Err(err).Msg("a backup failed")
	if body.begun {
		panic(http.ErrAbortHandler)
	}
	refuse(w, err)
}

// backupBody gives each write its own deadline.
type backupBody struct {
	to    http.ResponseWriter
	begun bool
}

func (b *backupBody) Write(data []byte) (int, error) {
	b.begun = true
	_ = http.NewResponseController(b.to).SetWriteDeadline(time.Now().Add(backupStall)) // every server here supports it
	return b.to.Write(data)
}
