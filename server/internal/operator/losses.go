package operator

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/metadata"
)

const (
	adviceListAll  = "`gleaner check --at-risk` names them all."
	adviceOwnDisk  = "Free some space on the disk that holds the server's folder; the durable tier is not at fault."
	adviceMendTier = "Mend the durable tier; the flush goes on by itself."
)

func describeLosses(now metadata.Status) api.Losses {
	known := now.Losses
	losses := api.Losses{FilesLost: known.Lost, FilesDamaged: known.Flawed, TrashDamaged: known.Trashed, FilesFailingFlush: known.Unflushable, Named: []api.Loss{}}
	for _, l := range known.Named {
		losses.Named = append(losses.Named, api.Loss{Path: api.Path(l.Path), Trashed: l.Trashed, Lost: l.Unreadable(), Cause: l.Cause, Since: l.Since})
	}
	for _, f := range otherFailures(known) {
		if f.Path != "" {
			losses.Named = append(losses.Named, api.Loss{Path: api.Path(f.Path), Trashed: f.Trashed, Cause: "it is not reaching the durable tier: " + f.Err.Error(), Since: f.Since.UTC()})
		}
	}
	if r := known.Recheck; r.Why != "" {
		losses.Recheck = &api.Recheck{Why: r.Why, Checked: r.Checked, Total: max(r.Checked, now.Versions)}
	}
	return losses
}

// otherFailures leaves out the files that cannot be flushed only because they are lost.
func otherFailures(known metadata.Losses) []metadata.NamedFailure {
	return slices.DeleteFunc(slices.Clone(known.Failures), func(f metadata.NamedFailure) bool {
		return f.Cause == core.CauseBenefactors && slices.ContainsFunc(known.Named, func(l metadata.NamedLoss) bool { return l.FileName == f.FileName })
	})
}

// lossConcerns has one concern for each sort of loss, and for each cause of a failing flush.
func lossConcerns(s api.Status, now metadata.Status) (list []api.Concern) {
	known := now.Losses
	add := func(level api.Health, count int, what, advice string, belongs func(metadata.NamedLoss) bool) {
		var examples []string
		for _, l := range known.Named {
			if belongs(l) {
				examples = append(examples, fmt.Sprintf("%s (%s)", l.Path, l.Cause))
			}
		}
		if count > 0 {
			list = append(list, api.Concern{Level: level, Problem: counted(what, count, examples), Advice: advice + " " + adviceListAll})
		}
	}
	add(api.Critical, known.Lost, "Files that are lost", "Bring back a benefactor that had them, or put their objects or origins back and run `gleaner check`; or else replace or delete them.",
		func(l metadata.NamedLoss) bool { return !l.Trashed && l.Unreadable() })
	advice := "The benefactors keep them, and a bad durable copy is written again. `gleaner check --read-data` looks for more."
	if slices.ContainsFunc(known.Named, func(l metadata.NamedLoss) bool { return l.Origin != core.Sound }) {
		advice += " To make an import safe without its origin, run `gleaner policy set DIR --imports durable`."
	}
	add(api.Critical, known.Flawed, "Files with a bad copy", advice, func(l metadata.NamedLoss) bool { return !l.Trashed && !l.Unreadable() })
	add(api.Warning, known.Trashed, "Files in the trash that are lost or have a bad copy", "This ends when they are mended or leave the trash, as by `gleaner trash empty`.",
		func(l metadata.NamedLoss) bool { return l.Trashed })
	if known.Unsaved != nil {
		list = append(list, api.Concern{Level: api.Critical, Problem: fmt.Sprintf("A loss was found, and cannot be recorded: %v.", known.Unsaved),
			Advice: adviceFor(known.Unsaved, "Mend the metadata's storage.") + " The log names the version."})
	}
	if r := s.Recheck; r != nil {
		c := api.Concern{Level: api.Warning, Advice: "Nothing: what is missing is flushed again, and what cannot be is listed here."}
		c.Problem = fmt.Sprintf("Every durable copy is being looked at again, because %s: %d of %d so far.", r.Why, r.Checked, r.Total)
		if err := known.Recheck.Err; err != nil {
			c.Problem, c.Advice = c.Problem+fmt.Sprintf(" It is held up: %v.", err), adviceFor(err, "Mend the durable tier; it goes on by itself.")
		}
		if known.Recheck.Distrust {
			c.Level = api.Critical
		}
		list = append(list, c)
	}
	return append(list, flushConcerns(now)...)
}

func flushConcerns(now metadata.Status) (list []api.Concern) {
	failures := otherFailures(now.Losses)
	for _, sort := range []struct {
		cause  core.FlushCause
		advice string
	}{
		{core.CauseServer, "Mend the server's own disk or its metadata store; the durable tier is not at fault."},
		{core.CauseTier, adviceMendTier},
		{core.CauseBenefactors, "Start the benefactors that hold them, or replace or delete them."},
		{core.CauseOrigin, "Mend their origins, or delete them."},
		{core.CauseFile, "Replace or delete them."},
	} {
		var examples []string
		var first error
		for _, f := range failures {
			if f.Cause == sort.cause {
				first, examples = cmp.Or(first, f.Err), append(examples, cmp.Or(string(f.Path), "version "+f.Version.String()))
			}
		}
		if first == nil {
			continue
		}
		if len(now.Losses.Failures) < now.Losses.Unflushable {
			examples = append(examples, "…")
		}
		problem := fmt.Sprintf("Files are not reaching the durable tier: %s. They are: %s.", explain(first), some(examples))
		list = append(list, api.Concern{Level: api.Critical, Problem: problem, Advice: adviceFor(first, sort.advice) + " " + adviceListAll})
	}
	return list
}

func counted(what string, count int, examples []string) string {
	if len(examples) == 0 {
		return fmt.Sprintf("%s: %d.", what, count)
	}
	return fmt.Sprintf("%s: %d. They are: %s.", what, count, some(examples))
}

// isOwnDiskFull tells a full disk under the server's folder from one under the durable tier.
func isOwnDiskFull(err error) bool { return disk.IsFull(err) && !backend.IsTierFull(err) }

func adviceFor(err error, otherwise string) string {
	if isOwnDiskFull(err) {
		return adviceOwnDisk
	}
	return otherwise
}

// explain names a full server disk where the error does not.
func explain(err error) string {
	if isOwnDiskFull(err) && !fault.Is(err, fault.Full) {
		return "the server's disk is full: " + err.Error()
	}
	return fmt.Sprint(err)
}
