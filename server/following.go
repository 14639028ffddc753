package server

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// followEvery is how often a server compares its folder with what the leader says is in force.
	followEvery = 250 * time.Millisecond
	// followWait is how long a rotation waits for the other servers.
	followWait = 5 * time.Second
)

// What a server reports to the leader beside its shared settings.
const (
	reportedSalt = "operator-salt"
	// reportedKey is the id of the master key that the server would use as
	// leader, and reportedNextKey the id of the key prepared for the next
	// rotation.
	reportedKey, reportedNextKey = "master-key-in-force", "next-master-key"
)

// report is what this server tells the leader of itself, twice a second.
func (s *server) report() map[string]string {
	report := s.shared()
	report[reportedSalt] = string(s.announcedSalt())
	report[reportedNextKey] = keyIDIn(s.keyFile().next())
	// A server with no key file of its own takes the key from etcd when it leads.
	id := s.others.toLeader.InForce().GetMasterKeyId()
	if keyIDIn(string(s.keyFile())) == id || (s.settings.MasterKey == "" && !exists(string(s.keyFile()))) {
		report[reportedKey] = id
	}
	return report
}

// followRotations keeps the server's folder up with the operator's token and the master key.
func (s *server) followRotations(ctx context.Context) {
	for failed := false; pace.Sleep(ctx, followEvery); {
		err := cmp.Or(s.announce(), s.followMasterKey(ctx))
		if err != nil && !failed {
			s.log.Warn().Err(err).Msg("cannot bring the server's folder up to date after a rotation; it is tried again")
		}
		failed = err != nil
	}
}

// followMasterKey replaces the key in the server's own file, where it has one.
func (s *server) followMasterKey(ctx context.Context) error {
	file, id := s.keyFile(), s.others.toLeader.InForce().GetMasterKeyId()
	if id == "" || s.leading.Load() != nil {
		return nil
	}
	if err := file.promote(id); err != nil || s.settings.MasterKey != "" {
		return err
	}
	if own := keyIDIn(string(file)); own == "" || own == id {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, followWait)
	defer cancel()
	content, err := s.others.cluster.Peek(ctx, secretPrefix+masterKeyFile)
	if key := parseMasterKey(string(content)); key == nil || key.ID() != id {
		return err
	}
	return file.replace(content)
}

// awaitServers waits for every other server to report a value, and returns those that have not.
func (s *lead) awaitServers(ctx context.Context, name, value string) (behind []string) {
	for began := time.Now(); s.term != nil; {
		behind = nil
		for _, f := range s.frontEnds.Attached() {
			if f.GetId() != s.others.self.GetId() && f.GetSettings()[name] != value {
				behind = append(behind, strings.Join(f.GetCluster(), ","))
			}
		}
		if len(behind) == 0 || time.Since(began) > followWait || !pace.Sleep(ctx, followEvery) {
			break
		}
	}
	return behind
}
