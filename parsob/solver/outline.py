from parsob.solver.run import *
from parsob.solver.nested import *
from parsob.solver import start as starts
from parsob.solver.survey import first_mesh
from parsob.solver.summary import describe
def find_ground_state(case, comm, watcher, *, start=None, checkpoint=None):
    with Run(case, comm, watcher, checkpoint) as run:
        try:
            run.aim(first_mesh(case))
            if case.solver.start == "random" or case.solver.method=="paper":
                state = run.keep(run.iterate(run.target.grid)); starts.random(state, case.solver.seed, zero_boundary=True); state.settle()
            else:
                state = Ascent(run, starts.thomas_fermi, lambda s: True).climb(rungs(run.target.grid.axes))
            reason = minimise(run, state, Goal(case.solver.tolerance))
            with run.checking():
                s = describe(state, "not converged" if reason else "converged"); s["reason"]=reason
            return run.solution(state, s)
        except Interrupted as stop:
            return stop.solution
