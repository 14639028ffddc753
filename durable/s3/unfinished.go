package s3

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"
)

const (
	// The parts of a failed Put are kept for keptFor, and for the last maxKept names.
	keptFor, maxKept = 6 * time.Hour, 64
	abortLimit       = 5 * time.Second
)

// unfinished holds the multipart uploads that wait for another Put of their name.
type unfinished struct {
	mu   sync.Mutex
	kept []keptUpload // oldest first
}

type keptUpload struct {
	progress
	name  string
	since time.Time
}

// take returns no progress if the name has none.
func (u *unfinished) take(name string) progress {
	u.mu.Lock()
	defer u.mu.Unlock()
	i := slices.IndexFunc(u.kept, func(k keptUpload) bool { return k.name == name })
	if i < 0 {
		return progress{}
	}
	found := u.kept[i].progress
	u.kept = slices.Delete(u.kept, i, i+1)
	return found
}

// keep saves an upload's progress for the next Put of its name, and returns the
// uploads that are now beyond the limits.
func (u *unfinished) keep(name string, p progress) []keptUpload {
	u.mu.Lock()
	u.kept = append(u.kept, keptUpload{p, name, time.Now()})
	u.mu.Unlock()
	return u.stale()
}

// stale removes and returns the uploads that are beyond the limits.
func (u *unfinished) stale() (dropped []keptUpload) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.kept) > maxKept || len(u.kept) > 0 && time.Since(u.kept[0].since) > keptFor {
		dropped, u.kept = append(dropped, u.kept[0]), u.kept[1:]
	}
	return dropped
}

// abort gives back the parts' space, even if ctx is done. Sweep later removes
// any that abort fails to.
func (s *store) abort(ctx context.Context, uploads ...keptUpload) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortLimit)
	defer cancel()
	for _, upload := range uploads {
		if upload.id != "" {
			_ = s.client.AbortMultipartUpload(ctx, s.bucket, s.prefix+upload.name, upload.id)
		}
	}
}

// ownNames matches the names of all the objects that can be large enough to have
// parts. The marker gives these names under a prefix to one store, and no name
// under another prefix can match, even if one prefix begins the other.
var ownNames = regexp.MustCompile(`^(?:data/([0-9a-f]{2})/[0-9a-f]{22}([0-9a-f]{2})(?:\.tar)?|journal/(?:segment|snapshot)-[0-9]{12}\.jsonl)$`)

func (s *store) isOwn(key string) bool {
	name, inside := strings.CutPrefix(key, s.prefix)
	match := ownNames.FindStringSubmatch(name)
	return inside && match != nil && match[1] == match[2]
}

// Sweep leaves alone every upload that could be another program's.
func (s *store) Sweep(ctx context.Context) error {
	var afterKey, afterID string
	for {
		page, err := s.client.ListMultipartUploads(ctx, s.bucket, s.prefix, afterKey, afterID, "", pageSize)
		if reply(err).StatusCode == http.StatusNotImplemented {
			return nil // such a store has to expire them itself
		}
		if err != nil {
			return s.explain(ctx, err)
		}
		for _, upload := range page.Uploads {
			if !s.isOwn(upload.Key) {
				continue
			}
			err := s.client.AbortMultipartUpload(ctx, s.bucket, upload.Key, upload.UploadID)
			if err != nil && reply(err).Code != minio.NoSuchUpload {
				return s.explain(ctx, err)
			}
		}
		if !page.IsTruncated {
			return nil
		}
		if page.NextKeyMarker == afterKey && page.NextUploadIDMarker == afterID {
			return s.explain(ctx, errors.New("its list of unfinished uploads does not advance"))
		}
		afterKey, afterID = page.NextKeyMarker, page.NextUploadIDMarker
	}
}
