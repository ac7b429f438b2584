c     Fortran 77 with no module and no MPI: one square, and u = 1.
      program fixed
      double precision x(4), y(4), u(4), v(4)
      character*3 tags(4)
      character*60 text
      integer pairs(2,4), number(1), code
      data x /0,1,0,1/, y /0,0,1,1/, u /4*1/, v /4*0/, number /1/
      data tags /'P', 'P', 'W', 'W'/, pairs /1,2, 1,1, 0,0, 0,0/
      call particles_mesh(0, 2, 2, 1, 8, x, y, y, number, code)
      call particles_faces(tags, pairs, code)
      call particles_start('absent.yaml', 'run', 0, 0d0, u, v, v, code)
      call particles_error(text)
      print *, code, text
      call particles_start('case.yaml  ', 'run ', 0, 0d0, u, v, v, code)
      call particles_step(0.5d0, u, v, v, code)
      call particles_finish(code)
      end
