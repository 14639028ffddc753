package metadata

import (
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// maxFlushFailures bounds the list of failures.
	maxFlushFailures = 1000
	// A failing version is tried again after a pause that doubles: up to
	// maxFlushPause during an outage, and up to maxLonePause if it fails by itself.
	maxFlushPause = 10 * time.Second
	maxLonePause  = 2 * time.Minute
)

// FlushFailure is a version that has failed every flush for a while.
type FlushFailure struct {
	Version core.VersionID
	Size    core.Bytes
	Cause   core.FlushCause
	// Err is the error of the last attempt.
	Err error
	// Since is when the first of Attempts failed.
	Since    time.Time
	Attempts int
}

// failures returns how many versions are failing, and the thousand that have
// failed longest. One is listed until it is flushed, or needs no flush any more.
func (f *flusher) failures() (oldest []FlushFailure, total int) {
	f.mu.Lock()
	for j := range f.failing {
		oldest = append(oldest, FlushFailure{j.id, j.size, j.failure.cause, j.failure.err, j.failure.since, j.failure.count})
	}
	f.mu.Unlock()
	slices.SortFunc(oldest, func(a, b FlushFailure) int { return a.Since.Compare(b.Since) })
	return oldest[:min(len(oldest), maxFlushFailures)], len(oldest)
}

// failureOf returns why a version's last flush failed, or nil.
func (f *flusher) failureOf(id core.VersionID) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if j := f.jobs[id]; j != nil && j.failure != nil {
		return j.failure.err
	}
	return nil
}

// flushHealth is what the flusher knows of failures.
type flushHealth struct {
	failing   map[*flushJob]struct{}
	successes uint64
	// outage is why the tier failed, for as long as no other file has shown that it works. outageJobs counts the jobs that
	// fail for that reason.
	outage     error
	outageJobs int
	// pause is how long a worker rests after a failure that others are likely to share.
	pause time.Duration
}

type jobFailure struct {
	cause        core.FlushCause
	err          error
	since, retry time.Time
	count        int
	// successes is the flusher's count of successes at this job's previous failure.
	successes uint64
	// alone tells that other files do reach the tier, and ownCause that slowing
	// writers would not help this file.
	alone, ownCause bool
	// breaksBundle tells that this file made a whole flush fail, so it must not be bundled with others.
	breaksBundle bool
}

func (x *jobFailure) countsAsOutage() bool { return x.cause == core.CauseTier && !x.alone }

// noteFailure returns whether other files are likely to fail in the same way.
func (f *flusher) noteFailure(j *flushJob, why core.FlushError) (shared bool) {
	now, x := time.Now(), j.failure
	if x == nil {
		x = &jobFailure{since: now, successes: f.successes}
		j.failure, f.failing[j] = x, struct{}{}
	}
	if x.countsAsOutage() {
		f.outageJobs--
	}
	if x.cause != why.Cause && why.Cause != core.CauseTier && len(f.failing) <= maxFlushFailures {
		f.service.opts.Log.Warn().Stringer("version", j.id).Str("cause", string(why.Cause)).Err(why.Err).Msg("a file cannot be flushed; it is tried again")
	}
	x.alone = x.successes != f.successes || (x.alone && f.outage == nil)
	x.cause, x.err, x.count, x.successes = why.Cause, why.Err, x.count+1, f.successes
	x.breaksBundle = x.breaksBundle || why.Version == j.id
	shared = !x.alone && (why.Cause == core.CauseTier || why.Cause == core.CauseServer)
	// When only one file fails and the journal still reaches the tier, writers are not slowed. Otherwise no other file could
	// be flushed to show that the tier works.
	x.ownCause = !shared || (len(f.failing) == 1 && f.journalIsCurrent())

	longest := maxFlushPause
	if why.Cause == core.CauseFile || (x.alone && why.Cause == core.CauseTier) {
		longest = maxLonePause
	}
	x.retry = now.Add(min(longest, flushDelay<<min(x.count-1, 16)))
	if x.countsAsOutage() {
		f.outageJobs++
		f.setOutage(why.Err)
	} else if f.outageJobs == 0 {
		f.setOutage(nil)
	}
	return shared
}

func (f *flusher) journalIsCurrent() bool {
	return f.service.opts.Journal != nil && f.service.opts.Journal.Holds(f.service.namespace.Change())
}

func (f *flusher) noteSuccess(j *flushJob) {
	f.successes, f.pause = f.successes+1, 0
	f.clearFailure(j)
	f.setOutage(nil)
}

func (f *flusher) clearFailure(j *flushJob) {
	if j.failure == nil {
		return
	}
	if j.failure.countsAsOutage() {
		f.outageJobs--
	}
	j.failure = nil
	delete(f.failing, j)
	if f.outageJobs == 0 {
		f.setOutage(nil)
	}
}

// setOutage records why the tier is failing, or nil. It logs only the start and
// the end of an outage.
func (f *flusher) setOutage(err error) {
	switch log := f.service.opts.Log; {
	case err != nil && f.outage == nil:
		log.Error().Err(err).Msg("files are not reaching the durable tier; they stay on the benefactors, and it is tried again")
	case err == nil && f.outage != nil:
		log.Info().Msg("the durable tier no longer fails every flush")
	}
	f.outage = err
	f.service.fleet.FlushFailing(err != nil)
}

func (f *flusher) lastError() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.outage == nil {
		return ""
	}
	return f.outage.Error()
}
