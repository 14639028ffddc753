package gone

func Run() {}
