package operator

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

const (
	// fullShare is the part of the donated space below which free and evictable space is a concern.
	fullShare = 20
	mostNamed = 3
)

// concerns lists the critical ones first.
func concerns(s api.Status, now metadata.Status, journalErr error) []api.Concern {
	list, level := []api.Concern{}, api.Critical
	add := func(applies bool, advice, format string, args ...any) {
		if applies {
			list = append(list, api.Concern{Level: level, Problem: fmt.Sprintf(format, args...), Advice: advice})
		}
	}
	var space, free core.Bytes
	names := map[api.State][]string{}
	for _, b := range s.Benefactors {
		names[b.State] = append(names[b.State], b.Name)
		if b.State == api.Online {
			space, free = space+b.Space, free+b.Free
		}
	}
	absent, departed := names[api.Absent], names[api.Departed]
	const addOne = "Add one: `gleaner token` prints what a desktop needs to join."
	add(now.Frozen != "", fleet.FrozenAdvice, "Deletion is frozen: %s.", now.Frozen)
	add(s.ServerDiskFull, adviceOwnDisk, "The server's disk is full, so changes may be refused.")
	list = append(list, lossConcerns(s, now)...)
	add(journalErr != nil && now.Frozen == "", adviceFor(journalErr, "Mend the durable tier.")+" Until then a recovery would miss the latest changes.",
		"The journal is behind: %s.", explain(journalErr))
	add(s.MasterKeyMissing, "Put this store's key there; no restart is needed.", "Encrypted files cannot be read or written: %s is missing, or is another key.", s.MasterKey)
	add(len(s.Benefactors) == 0, addOne, "No benefactor is online, so no file can be read.")
	add(len(s.Benefactors) > 0 && s.BenefactorsOnline == 0, "Start them again. `gleaner token` prints what a new one needs to join.", "No benefactor is online, so no file can be read.")
	add(s.ChunksUnavailable > 0, "Those that the durable tier or an origin has are restored when read, or after the grace period; the rest need their benefactors back. `gleaner check --at-risk` names the files.",
		"Chunks with no replica online: %d.", s.ChunksUnavailable)
	etcd := etcdConcern(s.Etcd)
	add(etcd.Level == level, etcd.Advice, "%s", etcd.Problem)

	level = api.Warning
	add(s.MasterKeyRotating, "Keep a copy of the new key now. The server finishes this by itself once the journal reaches the durable tier.",
		"The rotation of the master key to %s is not finished.", s.MasterKey)
	add(etcd.Level == level, etcd.Advice, "%s", etcd.Problem)
	add(now.Braking, "Nothing, if it passes; or raise the durable tier's write budget, or max-backlog.", "Uploads are being slowed, because too much waits for the durable tier.")
	add(s.BenefactorsOnline > 0 && s.BenefactorsOnline+len(absent) < s.Replicas, addOne,
		"There are fewer benefactors (%d) than replicas wanted (%d).", s.BenefactorsOnline+len(absent), s.Replicas)
	add(now.Uncoded > 0 && s.BenefactorsOnline < now.Shards, "They keep their replicas meanwhile. Add benefactors, or set a smaller code.",
		"Files that wait for an erasure code of up to %d benefactors: %d.", now.Shards, now.Uncoded)
	for _, server := range s.Servers {
		add(len(server.Differs) > 0, "They take effect when it leads. Start it again with the leader's settings, and the same master key.",
			"The server at %s has other settings than the leader: %s.", strings.Join(server.Cluster, ", "), strings.Join(server.Differs, ", "))
	}
	add(s.MetadataBytes > s.MetadataLimit/10*9, "At the limit no file can be added. Delete files and empty the trash, or raise etcd's quota and --etcd-quota.",
		"The metadata takes %s of the %s that it may have in etcd.", units.FormatBytes(s.MetadataBytes), units.FormatBytes(s.MetadataLimit))
	add(space > 0 && free+s.EvictableBytes < space/fullShare, "Delete files, empty the trash or add a benefactor.", "The benefactors are nearly full.")
	add(len(departed) > 0, "Repair replaces what they held. Start them again, or if they are gone for good run `gleaner node forget NAME`.",
		"Benefactors offline beyond the grace period: %d (%s).", len(departed), some(departed))
	add(len(absent) > 0, "Nothing, if they will be back: repair begins after the grace period.", "Benefactors offline: %d (%s).", len(absent), some(absent))
	slices.SortStableFunc(list, func(a, b api.Concern) int { return cmp.Compare(a.Level, b.Level) }) // critical sorts before warning
	return list
}

func some(names []string) string {
	if len(names) > mostNamed {
		names = append(slices.Clone(names[:mostNamed]), "…")
	}
	return strings.Join(names, ", ")
}

// summarise puts the store's health in one sentence.
func summarise(s api.Status) (api.Health, string) {
	readable := "every file can be read"
	switch {
	case s.BenefactorsOnline == 0:
		readable = "no file can be read"
	case s.FilesLost > 0:
		readable = "some files cannot be read"
	case s.Recheck != nil || s.ChunksUnavailable > 0 || s.MasterKeyMissing:
		readable = "some files may be slow to read, or unreadable"
	}
	switch {
	case len(s.Attention) == 1:
		return s.Attention[0].Level, "One thing needs attention; " + readable + "."
	case len(s.Attention) > 1:
		return s.Attention[0].Level, fmt.Sprintf("%d things need attention; %s.", len(s.Attention), readable)
	case s.ChunksUnderReplicated > 0:
		return api.Well, "Nothing needs attention: every file can be read, and some are still gaining replicas."
	case s.ChunksReduced > 0:
		return api.Well, "Nothing needs attention: the benefactors hold part of the data, and the rest is fetched when it is read."
	case s.Backlog > 0:
		return api.Well, "Nothing needs attention: every file has its replicas, and " + units.FormatBytes(s.Backlog) + " is on its way to the durable tier."
	}
	return api.Well, "Nothing needs attention: every file has its replicas."
}
