package testbed

import (
	"net/http"
	"strings"
	"sync"
)

// Archive gives the S3 server behind a proxy the archive classes that it lacks.
// An archived object cannot be read until a restore of it was asked for and the
// test has called Finish. Inject its Fault.
type Archive struct {
	mu       sync.Mutex
	objects  map[string]thaw // by URL path
	rule     string
	restores int
}

type thaw int

const (
	online thaw = iota
	archived
	restoring
	restored
)

// NewArchive returns an archive that takes the objects stored as GLACIER or DEEP_ARCHIVE.
func NewArchive() *Archive { return &Archive{objects: map[string]thaw{}} }

// Lifecycle also archives every object, present or to come, whose path holds part.
func (a *Archive) Lifecycle(part string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rule = part
}

// Finish completes the restores that are under way.
func (a *Archive) Finish() { a.move(restoring, restored) }

// Expire takes the restored objects offline again.
func (a *Archive) Expire() { a.move(restored, archived) }

// Restores counts the restores that were accepted with 202.
func (a *Archive) Restores() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.restores
}

func (a *Archive) move(from, to thaw) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for path, state := range a.objects {
		if state == from {
			a.objects[path] = to
		}
	}
}

// Fault answers as S3 does for archived objects, and passes on all else.
func (a *Archive) Fault(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	restore := r.Method == http.MethodPost && r.URL.Query().Has("restore")
	switch state := a.observe(r, restore); {
	case restore && state == archived:
		w.WriteHeader(http.StatusAccepted)
	case restore && state == restoring:
		Refuse(w, r, http.StatusConflict, "RestoreAlreadyInProgress")
	case restore && state == restored:
		w.WriteHeader(http.StatusOK)
	case restore, r.Method == http.MethodGet && r.URL.RawQuery == "" && (state == archived || state == restoring):
		Refuse(w, r, http.StatusForbidden, "InvalidObjectState")
	case r.Method == http.MethodHead && state == restoring:
		w.Header().Set("X-Amz-Restore", `ongoing-request="true"`)
		pass.ServeHTTP(w, r)
	default:
		pass.ServeHTTP(w, r)
	}
}

// observe returns the state in which a request finds its object, and moves that on.
func (a *Archive) observe(r *http.Request, restore bool) thaw {
	a.mu.Lock()
	defer a.mu.Unlock()
	path, class := r.URL.Path, r.Header.Get("X-Amz-Storage-Class")
	state, known := a.objects[path]
	if !known {
		state = online
		if a.rule != "" && strings.Contains(path, a.rule) {
			state = archived
		}
	}
	switch {
	case class == "GLACIER" || class == "DEEP_ARCHIVE":
		a.objects[path] = archived
	case r.URL.RawQuery == "" && (r.Method == http.MethodPut || r.Method == http.MethodDelete):
		delete(a.objects, path)
	case restore && state == archived:
		a.objects[path] = restoring
		a.restores++
	}
	return state
}
