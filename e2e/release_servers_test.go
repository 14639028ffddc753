package e2e

import "testing"

// While servers are upgraded one by one, either the leader or a front end is the older.
func TestReleasedServersWorkBesideNewOnes(t *testing.T) {
	for _, release := range newBed(t).Releases() {
		for older, name := range []string{"leads", "follows"} {
			t.Run(release.String()+"/it "+name, func(t *testing.T) {
				b := newBed(t)
				etcd, p := members(b, 1), inFolder(b)
				servers := []peer{among(b, etcd, p), among(b, etcd, p)}
				servers[older].Program = release.Program(b)
				leader, follower := servers[0], servers[1]
				leader.Server.Start()
				leader.Donate(2)
				follower.Password = leader.Password
				follower.Server.Start()

				follower.Login().Do("MKD /d", 257)
				content := follower.write("/d/f", 1)
				follower.reads("/d/f", content)
				leader.reads("/d/f", content)
			})
		}
	}
}
