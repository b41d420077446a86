/**:
  ros__parameters:
    plant:
      model: "vehicle"
    input:
      normals: [1.0, 0.0, -1.0, 0.0, 0.0, 1.0, 0.0, -1.0]
      offsets: [1.5, 1.5, 0.5, 0.5]
